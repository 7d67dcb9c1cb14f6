"""Vectors in whole steps, for integer products with genotypes."""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.integer_products import quantise
from l1dist._kernels.lanes import WIDTH
from l1dist._store.packed import padded_bytes
from l1dist._typing import Array

# A chance correlation is about ‖a‖‖v‖/√m. An error of this share of that rules out nearly as much.
_HARMLESS = 0.4


def new_lanes(people: int) -> Array:
    return np.zeros((4 * padded_bytes(people), WIDTH), np.int16)


class Rounded(NamedTuple):
    """vectors = mixing·basis + e, where the basis is integers, `WIDTH` vectors to a group.

    The residuals along a path are nearly dependent, so the basis is often far smaller.
    """

    groups: list[Array]
    mixing: Array
    totals: Array
    """The sum of each vector of the basis."""
    sums: Array
    """The sum of each vector."""
    errors: Array
    """A bound on each ‖e‖."""

    @classmethod
    def of(cls, vectors: Array) -> "Rounded":
        mixing, basis, leftovers = _spanned(vectors)
        firsts = range(0, len(basis), WIDTH)
        groups, figures = (
            [new_lanes(basis.shape[1]) for _ in firsts],
            np.empty((len(firsts), 3, WIDTH)),
        )
        for first, lanes, own in zip(firsts, groups, figures, strict=True):
            quantise(np.ascontiguousarray(basis[first : first + WIDTH]), lanes, own)
        steps, totals, errors = np.hstack(list(figures))[:, : len(basis)]
        mixing = mixing * steps
        return cls(groups, mixing, totals, vectors.sum(axis=1), leftovers + np.abs(mixing) @ errors)


def _spanned(vectors: Array) -> tuple[Array, Array, Array]:
    """C, B and the norms of the rows of vectors − C·B, for the fewest groups that will do."""
    count, m = vectors.shape
    sizes = np.abs(vectors).max(axis=1, keepdims=True)
    if count > WIDTH and np.isfinite(sizes).all() and sizes.all():
        scaled = vectors / sizes
        gram = scaled @ scaled.T
        squares, directions = (part[..., ::-1] for part in np.linalg.eigh(gram))
        for rank in range(WIDTH, count, WIDTH):
            if (
                directions[:, rank:] ** 2 @ squares[rank:] <= _HARMLESS**2 / m * gram.diagonal()
            ).all():
                mixing = directions[:, :rank].copy()
                basis = mixing.T @ scaled
                leftovers = np.linalg.norm(scaled - mixing @ basis, axis=1) + 1e-12 * m**0.5
                return sizes * mixing, basis, sizes[:, 0] * leftovers
    return np.eye(count), vectors, np.zeros(count)
