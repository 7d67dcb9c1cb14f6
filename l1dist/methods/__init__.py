"""The algorithms, as objects that hold their options and can be given as `method=`."""

from l1dist.methods._bpdual import BPDual
from l1dist.methods._bregman import Bregman
from l1dist.methods._c_salsa import CSalsa
from l1dist.methods._fast_bcda import FastBCDA
from l1dist.methods._fista import FISTA
from l1dist.methods._fpc import FPC
from l1dist.methods._fpc_as import FPCAS
from l1dist.methods._gpsr import GPSR
from l1dist.methods._homotopy import Homotopy
from l1dist.methods._matrix_free import MatrixFree
from l1dist.methods._nesta import Nesta
from l1dist.methods._nesta_lasso import NestaLasso
from l1dist.methods._nlcgs import NLCGS, VFNLCGS
from l1dist.methods._parallel_bcd import ParallelBCD
from l1dist.methods._parnes import ParNes
from l1dist.methods._pdasc import PDASC
from l1dist.methods._sparsa import SpaRSA
from l1dist.methods._spg import SPG
from l1dist.methods._spgl1 import SPGL1
from l1dist.methods._working_set import WorkingSet

__all__ = [
    "FISTA",
    "FPC",
    "FPCAS",
    "GPSR",
    "NLCGS",
    "PDASC",
    "SPG",
    "SPGL1",
    "VFNLCGS",
    "BPDual",
    "Bregman",
    "CSalsa",
    "FastBCDA",
    "Homotopy",
    "MatrixFree",
    "Nesta",
    "NestaLasso",
    "ParNes",
    "ParallelBCD",
    "SpaRSA",
    "WorkingSet",
]
