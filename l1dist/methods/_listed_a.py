"""Methods to register."""

from l1dist._core.method import Method
from l1dist.methods._fast_bcda import FastBCDA
from l1dist.methods._fista import FISTA
from l1dist.methods._fpc import FPC
from l1dist.methods._fpc_as import FPCAS
from l1dist.methods._gpsr import GPSR
from l1dist.methods._nlcgs import NLCGS, VFNLCGS
from l1dist.methods._pdasc import PDASC
from l1dist.methods._sparsa import SpaRSA

LISTED: tuple[Method, ...] = (
    NLCGS(),
    VFNLCGS(),
    FastBCDA(block=1),
    FastBCDA(block=2),
    FastBCDA(block=1, accelerated=True),
    FastBCDA(block=2, accelerated=True),
    PDASC(),
    FISTA(),
    SpaRSA(),
    GPSR(),
    FPC(),
    FPCAS(),
)
