"""Test problems from the literature. Each function returns an `Instance`.

Every one takes ``seed=``: an int, a `numpy.random.SeedSequence` or a `numpy.random.Generator`.
An argument `noise` is the standard deviation of the Gaussian noise on each measurement.

Examples
--------
>>> from l1dist import problems
>>> problems.nlcgs(family="R2", n=256, density=0.05, seed=1).A.shape
(128, 256)
"""

from l1dist.problems._images import compressible_image, pdasc_phantom, pdasc_signal
from l1dist.problems._instance import Instance
from l1dist.problems._sparco import sparco
from l1dist.problems._spikes import (
    bcda,
    nesta_lasso,
    nlcgs,
    partial_dct,
    pdasc,
    recovery,
    wide_range,
)

__all__ = [
    "Instance",
    "bcda",
    "compressible_image",
    "nesta_lasso",
    "nlcgs",
    "partial_dct",
    "pdasc",
    "pdasc_phantom",
    "pdasc_signal",
    "recovery",
    "sparco",
    "wide_range",
]
