"""Commands that measure the library. Run them from the root, by `python -m`."""
