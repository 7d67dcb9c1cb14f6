"""Methods to register."""

from l1dist._core.method import Method
from l1dist.methods._fista import FISTA
from l1dist.methods._fpc import FPC
from l1dist.methods._fpc_as import FPCAS
from l1dist.methods._gpsr import GPSR
from l1dist.methods._nlcgs import NLCGS, VFNLCGS
from l1dist.methods._sparsa import SpaRSA

LISTED: tuple[Method, ...] = (NLCGS(), VFNLCGS(), FISTA(), SpaRSA(), GPSR(), FPC(), FPCAS())
