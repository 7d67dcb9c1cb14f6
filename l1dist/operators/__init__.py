"""Fast transforms as SciPy linear operators. All but `PartialFourier` are real.

They compose with ``@``, ``+``, ``-``, ``.T``, ``.H`` and scalars. They take complex vectors too. An
image is a vector in C order.

Examples
--------
>>> from l1dist.operators import DCT, Wavelet
>>> A = DCT(64, rows=[0, 3, 17]) @ Wavelet(64).T
>>> A.shape, A.orthonormal_rows
((3, 64), True)
"""

from l1dist.operators._algebra import Operator, as_operator
from l1dist.operators._filters import Convolution, Difference, Wavelet
from l1dist.operators._partial import DCT, Fourier, Hadamard, Identity, PartialFourier
from l1dist.operators._stacks import hstack, vstack

__all__ = [
    "DCT",
    "Convolution",
    "Difference",
    "Fourier",
    "Hadamard",
    "Identity",
    "Operator",
    "PartialFourier",
    "Wavelet",
    "as_operator",
    "hstack",
    "vstack",
]
