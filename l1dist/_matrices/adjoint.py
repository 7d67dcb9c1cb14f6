"""The test that an operator's `rmatvec` is the transpose of its `matvec`.

Every dual point is checked through `rmatvec`, so with a wrong one a certificate proves nothing.
"""

from collections.abc import Callable

import numpy as np

from l1dist._errors import InputError
from l1dist._typing import Array

# Above the rounding of a long sum in single precision, which an operator may use without saying so.
_ALLOWED = 5e-5


def check_adjoint(
    matvec: Callable[[Array], Array], rmatvec: Callable[[Array], Array], shape: tuple[int, int]
) -> None:
    """Compare vᵀ(Au) with (Aᵀv)ᵀu for Gaussian u and v.

    If `rmatvec` is off by a matrix E, they differ by about ‖E‖_F, and ‖Au‖ is about ‖A‖_F.
    """
    random = np.random.default_rng(0)
    v, u = (random.standard_normal(size) for size in shape)
    with np.errstate(all="ignore"):  # a scan names an entry that is not finite
        image, preimage = matvec(u.copy()), rmatvec(v.copy())
        if (image.size, preimage.size) != shape:
            raise InputError(
                f"the operator's shape is {shape}, but its matvec returns {image.size} entries and "
                f"its rmatvec {preimage.size}"
            )
        forward, backward = float(v @ image), float(preimage @ u)
        size = max(np.linalg.norm(image), np.linalg.norm(preimage))
    if abs(forward - backward) > _ALLOWED * size > 0:
        raise InputError(
            "the operator's rmatvec is not the adjoint (transpose) of its matvec: for random u and "
            f"v, vᵀ(Au) = {forward:.6g} but (Aᵀv)ᵀu = {backward:.6g}. An inverse transform is the "
            'adjoint only if the transform is orthonormal, as with norm="ortho"'
        )
