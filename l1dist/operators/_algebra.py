"""The base class, and the algebra that keeps what is known about an operator."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from l1dist._errors import InputError
from l1dist._typing import Array


class Operator(LinearOperator):
    """A SciPy linear operator that also tells solvers what it knows about itself.

    Attributes
    ----------
    orthonormal_rows : bool
        True only if A Aᴴ = I.
    column_norms : callable
        ``column_norms()`` returns every ‖aⱼ‖. The attribute is absent where the norms would
        cost a product for each column.

    Examples
    --------
    >>> from l1dist.operators import Hadamard
    >>> (4 * Hadamard(4, rows=[1])).column_norms()
    array([2., 2., 2., 2.])
    """

    # A subclass defines `_forward` and `_backward`. They take a matrix of its type with at least
    # one column, leave it unchanged, return a new array, and may run in several threads at once.

    orthonormal_rows = False
    _knows_norms = False  # whether `_column_norms` may be called

    def __init__(self, m: int, n: int, *dtypes: Any) -> None:
        """It is complex if any of `dtypes` is."""
        is_complex = any(np.dtype(dtype).kind == "c" for dtype in dtypes)
        super().__init__(dtype=np.dtype(complex if is_complex else float), shape=(m, n))

    def _forward(self, X: Array) -> Array:
        raise NotImplementedError

    def _backward(self, Y: Array) -> Array:
        raise NotImplementedError

    def _column_norms(self) -> Array:
        raise NotImplementedError

    @property
    def _wraps_foreign(self) -> bool:
        """Whether any part of it is another's code, whose adjoint is not to be taken on trust."""
        members = (
            each if isinstance(each, list | tuple) else [each] for each in vars(self).values()
        )
        parts = (part for member in members for part in member if hasattr(part, "matvec"))
        ours = type(self).__module__.startswith("l1dist.")
        return not ours or any(getattr(part, "_wraps_foreign", True) for part in parts)

    @property
    def _is_orthogonal(self) -> bool:
        return self.orthonormal_rows and self.shape[0] == self.shape[1]

    @property
    def column_norms(self) -> Callable[[], Array]:
        if self._is_orthogonal:
            return lambda: np.ones(self.shape[1])
        if self._knows_norms:
            return self._column_norms
        raise AttributeError(f"the column norms of {self!r} are not known")

    def _matmat(self, X: Any) -> Array:
        return _apply(self._forward, X, self.shape[0], self.dtype)

    def _rmatmat(self, Y: Any) -> Array:
        return _apply(self._backward, Y, self.shape[1], self.dtype)

    def _matvec(self, x: Array) -> Array:
        return self._matmat(x.reshape(-1, 1))

    def _rmatvec(self, y: Array) -> Array:
        return self._rmatmat(y.reshape(-1, 1))

    def _adjoint(self) -> "Operator":
        return _Transpose(self)

    def _transpose(self) -> Any:
        return super()._transpose() if self.dtype.kind == "c" else self._adjoint()

    def dot(self, x: Any) -> Any:
        """The product with an array, a scalar or another operator."""
        if isinstance(x, LinearOperator):
            return _Product(self, as_operator(x))
        return _Scaled(self, x) if isinstance(x, Real) else super().dot(x)

    def __rmul__(self, x: Any) -> Any:
        return _Scaled(self, x) if isinstance(x, Real) else super().__rmul__(x)

    def __truediv__(self, x: Any) -> Any:
        return _Scaled(self, 1 / x) if isinstance(x, Real) else super().__truediv__(x)

    def __neg__(self) -> "Operator":
        return _Scaled(self, -1)


def _apply(product: Callable[[Array], Array], X: Any, height: int, dtype: Any) -> Array:
    """Call `product` on any matrix that SciPy lets through."""
    X = X.toarray() if sparse.issparse(X) else np.asarray(X)
    if X.shape[1] == 0:
        return np.zeros((height, 0))
    if X.dtype.kind == "c" and dtype.kind != "c":
        return _apply(product, X.real, height, dtype) + 1j * _apply(product, X.imag, height, dtype)
    return product(X.astype(dtype, copy=False))


def as_operator(A: Any) -> Operator:
    """Wrap a matrix or another library's operator, so that ``@`` composes instead of multiplying.

    Parameters
    ----------
    A : array, sparse array, or SciPy or PyLops operator
        m x n. A float64 or complex128 matrix is not copied.

    Examples
    --------
    >>> import numpy as np
    >>> from l1dist.operators import Wavelet, as_operator
    >>> (as_operator(np.ones((3, 8))) @ Wavelet(8).T).shape
    (3, 8)
    """
    if isinstance(A, Operator):
        return A
    is_operator = hasattr(A, "matvec")
    if not is_operator and not sparse.issparse(A):
        A = np.asarray(A)
    if len(A.shape) != 2 or np.dtype(A.dtype).kind not in "biufc":
        raise InputError(f"expected a matrix or operator, not {A.dtype} of shape {A.shape}")
    return _Foreign(A) if is_operator else Explicit(A)


class Explicit(Operator):
    """A dense or sparse matrix."""

    _knows_norms = True

    def __init__(self, matrix: Any) -> None:
        super().__init__(*matrix.shape, matrix.dtype)
        matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
        self._matrix = matrix.astype(self.dtype, copy=False)

    def _forward(self, X: Array) -> Array:
        return self._matrix @ X

    def _backward(self, Y: Array) -> Array:
        return (self._matrix.T @ Y.conj()).conj()

    def _column_norms(self) -> Array:
        return np.sqrt((abs(self._matrix) ** 2).sum(axis=0))


class _Foreign(Operator):
    """Another library's operator. Its outputs are copied, as they may be views of its inputs."""

    def __init__(self, inner: Any) -> None:
        super().__init__(*inner.shape, inner.dtype)
        self._inner = aslinearoperator(inner)
        self.orthonormal_rows = bool(getattr(inner, "orthonormal_rows", False))

    def _forward(self, X: Array) -> Array:
        return np.array(self._inner @ X, dtype=self.dtype)

    def _backward(self, Y: Array) -> Array:
        return np.array(self._inner.H @ Y, dtype=self.dtype)


class _Transpose(Operator):
    """The conjugate transpose."""

    def __init__(self, inner: Operator) -> None:
        super().__init__(inner.shape[1], inner.shape[0], inner.dtype)
        self._inner = inner
        # The columns of the transpose are the rows of `inner`.
        self._knows_norms = inner.orthonormal_rows
        self.orthonormal_rows = inner._is_orthogonal

    def _forward(self, X: Array) -> Array:
        return self._inner._backward(X)

    def _backward(self, Y: Array) -> Array:
        return self._inner._forward(Y)

    def _column_norms(self) -> Array:
        return np.ones(self.shape[1])

    def _adjoint(self) -> Operator:
        return self._inner


class _Scaled(Operator):
    def __init__(self, inner: Operator, factor: Any) -> None:
        super().__init__(*inner.shape, inner.dtype)
        self._inner, self._factor = inner, float(factor)
        self._knows_norms = hasattr(inner, "column_norms")
        self.orthonormal_rows = inner.orthonormal_rows and abs(self._factor) == 1

    def _forward(self, X: Array) -> Array:
        return self._factor * self._inner._forward(X)

    def _backward(self, Y: Array) -> Array:
        return self._factor * self._inner._backward(Y)

    def _column_norms(self) -> Array:
        return abs(self._factor) * self._inner.column_norms()


class _Product(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        if left.shape[1] != right.shape[0]:
            raise InputError(f"cannot multiply operators of shapes {left.shape} and {right.shape}")
        super().__init__(left.shape[0], right.shape[1], left.dtype, right.dtype)
        self._left, self._right = left, right
        self._knows_norms = left._is_orthogonal and hasattr(right, "column_norms")
        self.orthonormal_rows = left.orthonormal_rows and right.orthonormal_rows

    def _forward(self, X: Array) -> Array:
        return self._left._matmat(self._right._matmat(X))

    def _backward(self, Y: Array) -> Array:
        return self._right._rmatmat(self._left._rmatmat(Y))

    def _column_norms(self) -> Array:
        return self._right.column_norms()
