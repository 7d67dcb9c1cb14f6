"""Type aliases shared by all layers."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array; float64 unless the name or the docstring says otherwise."""

Indices: TypeAlias = NDArray[Any]
"""A vector of row or column numbers."""


class Shaped(Protocol):
    """A sparse matrix, a frame, an operator, or an array of Dask, Zarr or xarray."""

    @property
    def shape(self) -> Any: ...


Location: TypeAlias = str | os.PathLike[str]
"""A path or a URL."""

MatrixLike: TypeAlias = Shaped | Sequence[Any] | Mapping[Any, Any] | Location
"""Whatever may be A: also nested lists, an xarray Dataset, a store, or PLINK files."""

VectorLike: TypeAlias = ArrayLike | Shaped | Sequence[Any]
"""A value for each row or column, perhaps with labels; or one number, where that serves all."""
