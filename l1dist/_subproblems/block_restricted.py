"""The Lasso with a 2-norm on each block, restricted to a changing set of whole blocks."""

from collections.abc import Callable

import numpy as np

from l1dist._budget import Room
from l1dist._kernels.blocks import Prices, Spectra
from l1dist._kernels.coordinate import Terms
from l1dist._matrices.blocks import Blocks
from l1dist._matrices.channels import ChannelColumns
from l1dist._matrices.columns import Columns
from l1dist._plans import EXACT, blocks_by_gram
from l1dist._subproblems.block_newton import BlockProblem
from l1dist._subproblems.block_quadratics import BlockQuadratic, OnGram, on_columns, spectra_of
from l1dist._subproblems.newton import GramSolver
from l1dist._subproblems.restricted import ROUGH, Restricted
from l1dist._typing import Array, Indices

_ALWAYS_EXACT, _EXACT = 64, 1e-11  # columns, and an accuracy that on so few costs little


class BlockRestricted(Restricted):
    """`numbers` are those of the columns in the matrix, block by block.

    The channels share any Gram matrix. Where nothing is penalised, the blocks play no part.
    """

    _smooth: BlockQuadratic | None
    _in_shared: Indices
    _spectra: Spectra | None = None
    """Those of the first blocks, kept from the last set."""

    def __init__(
        self,
        blocks: Blocks,
        channels: int,
        numbers: Indices,
        columns: Columns,
        b: Array,
        x: Array,
        expired: Callable[[], bool],
        room: Room,
        *,
        reused: bool,
    ) -> None:
        super().__init__(columns, b, x, expired, room=room, reused=reused)
        self.numbers, self._blocks, self._channels = numbers, blocks, channels
        self.forget_gram()

    def follow(self, columns: Columns, kept: Indices, correlations: Array | None = None) -> None:
        super().follow(columns, kept, correlations)
        own, known = kept[:: self._channels] // self._channels, self._in_shared
        spectra = self._smooth.spectra if self._smooth else self._spectra
        self._in_shared, self._smooth, self._spectra = known[own[own < known.size]], None, None
        if spectra is not None and (np.diff(own) > 0).all():
            self._spectra = spectra_of(spectra, np.isin(spectra.starts[:-1], own))

    def _quadratic(self) -> BlockQuadratic:
        if self._smooth is not None:
            return self._smooth
        inner = self.columns.inner if isinstance(self.columns, ChannelColumns) else self.columns
        blocks = self._blocks.of(self.numbers[:: self._channels])
        starts = np.flatnonzero(np.diff(blocks, prepend=-1, append=-1))
        known, direct, leading = self._in_shared.size, None, self._spectra
        if not blocks_by_gram(inner.layout, self._channels, known, self._reused, self._room):
            direct = on_columns(inner, starts, leading)
        if direct is None:
            self._shared.follow(inner, self._in_shared)
            self._in_shared = np.arange(inner.shape[1])
        else:
            self.forget_gram()
        self._smooth = direct or OnGram.of(self._shared.gram, starts, leading)
        return self._smooth

    @property
    def curvatures(self) -> Array:
        if not isinstance(self._smooth, OnGram):
            return super().curvatures
        return np.repeat(self._shared.curvatures, self._channels)

    def _solved(self, terms: Terms, accuracy: float, x: Array, z: Array) -> Array:
        """A better x, from one with the correlations z. Both are by channels, and are updated."""
        smooth, small = self._quadratic(), x.size <= _ALWAYS_EXACT and not self._reused
        accuracy = min(accuracy, _EXACT) if small and accuracy < ROUGH else accuracy
        firsts, positive = (
            self._channels * smooth.spectra.starts[:-1],
            bool((terms.lower == 0).all()),
        )
        slack = np.maximum.reduceat(self._slack(terms, accuracy), firsts)
        problem = BlockProblem(smooth, Prices(terms.thresholds[firsts], terms.l2, positive))
        if self.columns.shape[1] > self.columns.shape[0]:
            problem.approach(x, z, self._expired)
        problem.solve(slack, x, z, self._expired)
        self.last_plan = EXACT if isinstance(smooth, OnGram) else None
        return x.T.flatten()

    def _by_channels(self) -> tuple[Array, Array]:
        x, z = (v.reshape(-1, self._channels).T.copy() for v in (self.x, self.correlations))
        return x, z

    def solve(self, terms: Terms, accuracy: float) -> None:
        if not terms.thresholds.any():
            return super().solve(terms, accuracy)
        self.move_to(self._solved(terms, accuracy, *self._by_channels()))

    def solve_each(
        self, terms: Terms, lams: Array, accuracy: float, most: int, ridge: float = 0.0
    ) -> Array:
        if not terms.thresholds.any():
            return super().solve_each(terms, lams, accuracy, most, ridge)
        found, state = [], self._by_channels()
        for lam in lams:
            scaled = Terms(lam * terms.thresholds, *terms[1:3], terms.l2 + ridge * lam)
            found.append(self._solved(scaled, accuracy, *state))
            if np.count_nonzero(found[-1]) > most or self._expired():
                break
        self.move_to(found[-1])
        return np.array(found)

    def solve_exactly(self, terms: Terms) -> None:
        if not terms.thresholds.any():
            return super().solve_exactly(terms)
        self.solve(terms, 0.0)

    @property
    def gram_bytes(self) -> int:
        return self._shared.nbytes

    def forget_gram(self) -> None:
        self._shared, self._smooth = GramSolver(EXACT, room=self._room), None
        self._in_shared = np.empty(0, np.int64)
