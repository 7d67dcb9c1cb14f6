"""Solvers of the Lasso on columns that are already in memory."""
