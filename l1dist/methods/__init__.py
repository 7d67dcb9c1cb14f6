"""The algorithms, as objects that hold their options and can be given as `method=`."""

from l1dist.methods._native.matrix_free import MatrixFree
from l1dist.methods._native.parallel_bcd import ParallelBCD
from l1dist.methods._native.working_set import WorkingSet
from l1dist.methods._papers.fast_bcda import FastBCDA
from l1dist.methods._papers.parnes.nesta_lasso import NestaLasso
from l1dist.methods._papers.parnes.parnes import ParNes
from l1dist.methods._papers.pdasc.pdasc import PDASC
from l1dist.methods._papers.pursuit.bpdual import BPDual
from l1dist.methods._papers.pursuit.homotopy import Homotopy
from l1dist.methods._papers.vf_nlcgs import NLCGS, VFNLCGS
from l1dist.methods._rivals.bregman import Bregman
from l1dist.methods._rivals.c_salsa import CSalsa
from l1dist.methods._rivals.fista import FISTA
from l1dist.methods._rivals.fpc import FPC
from l1dist.methods._rivals.fpc_as import FPCAS
from l1dist.methods._rivals.gpsr import GPSR
from l1dist.methods._rivals.nesta import Nesta
from l1dist.methods._rivals.sparsa import SpaRSA
from l1dist.methods._rivals.spgl1 import SPGL1
from l1dist.methods._shared.spg import SPG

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
