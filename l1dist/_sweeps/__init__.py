"""Grids of problems and methods, run on a cluster into a cube."""

from l1dist._sweeps.api import sweep

__all__ = ["sweep"]
