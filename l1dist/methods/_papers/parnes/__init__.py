"""Gu, Lim and Wu: ParNes, and the NESTA-LASSO within it."""
