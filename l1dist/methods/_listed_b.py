"""Methods to register."""

from l1dist._core.method import Method
from l1dist.methods._bregman import Bregman
from l1dist.methods._c_salsa import CSalsa
from l1dist.methods._nesta import Nesta
from l1dist.methods._nesta_lasso import NestaLasso
from l1dist.methods._parnes import ParNes
from l1dist.methods._spg import SPG
from l1dist.methods._spgl1 import SPGL1

LISTED: tuple[Method, ...] = (NestaLasso(), SPG(), ParNes(), SPGL1(), Nesta(), CSalsa(), Bregman())
