"""The algorithms, as objects that hold their options and can be given as `method=`."""

from l1dist.methods._parallel_bcd import ParallelBCD
from l1dist.methods._working_set import WorkingSet

__all__ = [
    "ParallelBCD",
    "WorkingSet",
]
