"""Type aliases shared by all layers."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A NumPy array; float64 unless the name or the docstring says otherwise."""

Indices: TypeAlias = NDArray[Any]
"""A vector of row or column numbers."""
