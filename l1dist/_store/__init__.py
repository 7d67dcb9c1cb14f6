"""The Zarr layouts, and reading and writing them."""
