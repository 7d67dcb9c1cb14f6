"""What every test problem returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from l1dist._errors import InputError
from l1dist._typing import Array


@dataclass(frozen=True, eq=False, repr=False)
class Instance:
    """One problem b = A·x_true + noise.

    Attributes
    ----------
    A : array or operator
        m x n. The dense ones of this package are Fortran-ordered float64.
    b : array
        The m measurements.
    x_true : array or None
        The coefficients that were measured.
    lam, tau : float or None
        The source's λ for the Lasso and τ for the constrained Lasso, where it gives one.
    sigma : float or None
        The source's bound on the norm of the noise, else that norm itself: 0 without noise.
    synthesis : operator or None
        Turns coefficients into the signal, where the two differ.
    signal_shape : tuple of int, or None
        The shape of the signal, where it is an image.

    Examples
    --------
    >>> import numpy as np
    >>> from l1dist.problems import Instance
    >>> x = np.array([10.0, 0.0])
    >>> Instance(np.eye(2), x, x_true=x).psnr([9, 1])
    20.0
    """

    A: Any
    b: Array
    x_true: Array | None = None
    lam: float | None = None
    sigma: float | None = None
    tau: float | None = None
    synthesis: Any = None
    signal_shape: tuple[int, ...] | None = None

    def signal(self, x: ArrayLike) -> Array:
        """The signal or image whose coefficients are `x`."""
        x, n = np.asarray(x, dtype=np.float64), self.A.shape[1]
        if x.shape != (n,):
            raise InputError(f"x must be a vector of length {n}, not of shape {x.shape}")
        signal = x if self.synthesis is None else self.synthesis @ x
        return signal.reshape(self.signal_shape or -1)

    def psnr(self, x: ArrayLike) -> float:
        """10·log₁₀(max s² / mean (ŝ − s)²) in dB: s is the true signal, and ŝ that of `x`."""
        if self.x_true is None:
            raise InputError("a PSNR needs x_true, which this instance lacks")
        truth = self.signal(self.x_true)
        error = np.mean((self.signal(x) - truth) ** 2)
        with np.errstate(divide="ignore"):
            return np.inf if error == 0 else float(10 * np.log10(np.max(truth**2) / error))

    def __repr__(self) -> str:
        parts = [f"{self.A.shape[0]} x {self.A.shape[1]} {type(self.A).__name__.lstrip('_')}"]
        if self.x_true is not None:
            parts.append(f"{np.count_nonzero(self.x_true)} nonzeros")
        settings = {"lam": self.lam, "sigma": self.sigma, "tau": self.tau}
        parts += [f"{name}={value:.4g}" for name, value in settings.items() if value is not None]
        return f"Instance({', '.join(parts)})"
