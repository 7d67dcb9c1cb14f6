"""Arrays packed by the CF conventions, as xarray and netCDF write them."""

import base64
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np


def unpacked(array: Any, attributes: Mapping[str, Any]) -> Any:
    """stored·scale_factor + add_offset, with NaN for fill values; lazily for a Dask array."""
    marks = [
        mark
        for name in ("_FillValue", "missing_value")
        if attributes.get(name) is not None
        for mark in np.ravel(_decoded(attributes[name]))
        if not np.isnan(mark)
    ]
    scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
    offset = float(np.ravel(attributes.get("add_offset", 0))[0])
    values = array
    if attributes.get("_Unsigned") in ("true", b"true") and array.dtype.kind == "i":
        values = array.astype(f"u{array.dtype.itemsize}")
    if (scale, offset) != (1, 0):
        values = values.astype(float) * scale + offset
    for mark in marks:
        values = np.where(array == mark.item(), np.nan, values)
    return values


def _decoded(mark: Any) -> Any:
    """In Zarr's JSON, xarray writes a float's bytes in base 64."""
    return struct.unpack("<d", base64.b64decode(mark)) if isinstance(mark, str) else mark
