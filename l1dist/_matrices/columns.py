"""Columns gathered into this process, on which the small problems are solved."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, SupportsFloat

import numpy as np

from l1dist._kernels.coordinate import Terms
from l1dist._plans import EXACT, GramPlan, Layout
from l1dist._typing import Array, Indices

LARGEST_GRAM = 5000
"""The most columns for a method that factorises their Gram matrix at every step."""


@dataclass
class Usage:
    """The work done on a matrix, shared by its wrappers and its gathered columns."""

    width: int
    products: float = 0.0
    bytes_read: int = 0

    def count_columns(self, columns: SupportsFloat) -> None:
        """Count a product with that many of the matrix's columns."""
        self.products += float(columns) / max(self.width, 1)


class RowFrame(NamedTuple):
    """How rows are weighted (None: all by 1), and whether columns lose their weighted means."""

    weights: Array | None
    roots: Array | None
    centred: bool
    basis: Array | None = None
    """Orthonormal rows, orthogonal to `roots` if centred, that `Transformed` projects off too."""

    @classmethod
    def of(cls, weights: Array | None, centred: bool) -> "RowFrame":
        return cls(weights, None if weights is None else np.sqrt(weights), centred)

    def weighted(self, vectors: Array) -> Array:
        return vectors if self.roots is None else vectors * self.roots


class Moments(NamedTuple):
    """Weighted column means μ, and the weighted sums of squares Σᵢ wᵢ(aᵢⱼ − μⱼ)²."""

    means: Array
    squares: Array


class Estimates(NamedTuple):
    """values[k, j] is within norms[k]·margins[j] of column j's correlation with vector k."""

    values: Array
    margins: Array
    norms: Array

    @classmethod
    def exact(cls, values: Array) -> "Estimates":
        return cls(values, np.zeros(values.shape[1]), np.zeros(len(values)))


class Columns(ABC):
    """An m x k matrix in memory. Positions count its own columns, from 0."""

    shape: tuple[int, int]
    usage: Usage
    means: Array
    """What centring took from each column, in the user's units; zero without it."""

    @property
    @abstractmethod
    def layout(self) -> Layout:
        """What its products cost."""

    @property
    def entries(self) -> int:
        """How many numbers a product reads."""
        return int(self.layout.entries)

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """Ax; zeros in x cost nothing."""

    def misfit(self, b: Array, x: Array) -> tuple[Array, Array | None]:
        """r = b − Ax, and Aᵀr where the same pass yields it."""
        product = self.matvec(x)
        return np.subtract(b, product, out=product), None

    @abstractmethod
    def images(self, points: Array) -> Array:
        """The array whose row k is A·points[k]."""

    def images_at(self, points: Array, rows: Indices) -> Array:
        """The entries of `images` for some rising rows."""
        return self.images(points)[:, rows]

    @abstractmethod
    def rmatvec(self, y: Array) -> Array:
        """Aᵀy."""

    def correlate(self, vectors: Array) -> Array:
        """The array whose row k is Aᵀvectors[k]."""
        return np.reshape([self.rmatvec(y) for y in vectors], (len(vectors), self.shape[1]))

    def estimate(self, vectors: Array) -> Estimates:
        """`correlate`, or something cheaper with a proven margin."""
        return Estimates.exact(self.correlate(vectors))

    def sampled_rmatvec(self, y: Array, thinning: int) -> Array:
        """Aᵀy, estimated from the same rows as `gram`."""
        return self.rmatvec(y)

    @abstractmethod
    def gram(self, start: int = 0, plan: GramPlan = EXACT) -> Array:
        """The rows of AᵀA from `start` on; `plan` may allow them to be inexact, and float32."""

    @abstractmethod
    def squared_norms(self) -> Array:
        """The diagonal of AᵀA."""

    @abstractmethod
    def dense(self) -> Array:
        """A new float64 array of the columns."""

    @abstractmethod
    def take(self, positions: Indices) -> "Columns":
        """Some of the columns."""

    @abstractmethod
    def sweep(self, curvatures: Array, terms: Terms, order: Indices, x: Array, r: Array) -> None:
        """Minimise over each coordinate of `order` in turn, updating x and r = b − Ax in place."""

    @abstractmethod
    def moments(self, weights: Array) -> Moments:
        """The moments of columns that are not yet transformed."""

    def weighted_means(self, weights: Array | None) -> Array:
        """The means of `moments`, which may cost less alone."""
        return self.moments(np.ones(self.shape[0]) if weights is None else weights).means

    @abstractmethod
    def transformed(self, frame: RowFrame, factors: Array, means: Array | None = None) -> "Columns":
        """Columns not yet transformed as  factorⱼ · roots∘(aⱼ − μⱼ),  with μ = 0 unless centred.

        `means` are the μ under the frame's weights, if they are known already.
        """
