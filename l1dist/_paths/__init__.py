"""Paths, and the choice of λ along them."""
