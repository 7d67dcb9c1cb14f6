"""Methods to register."""

from l1dist._core.method import Method
from l1dist.methods._bpdual import BPDual
from l1dist.methods._homotopy import Homotopy

LISTED: tuple[Method, ...] = (BPDual(), Homotopy())
