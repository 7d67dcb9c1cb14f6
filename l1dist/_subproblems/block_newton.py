"""Blocks under a 2-norm on a Gram matrix: sweeps find those in use, and Newton steps solve on them.

Off zero the norm is smooth, with the Hessian (τ/‖x‖)(I − uuᵀ) for u = x/‖x‖. Conjugate gradients
take the step, with each block's own Hessian as the preconditioner; where they are slow, a
factorisation does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from l1dist._kernels import block_steps as steps
from l1dist._kernels.blocks import Prices, block_slopes
from l1dist._plans import block_factor_in_steps
from l1dist._subproblems.block_quadratics import BlockQuadratic, OnGram
from l1dist._typing import Array, Indices

_MOST_ROUNDS, _MOST_CONJUGATE_STEPS, _MOST_HALVINGS = 300, 400, 12
_IDLE_ROUNDS = 12
_FORCING, _CONTINUATION = 0.1, 5.0
_LEAST_DAMPING = 1e-11  # of the diagonal, as blocks may be dependent


class _Hessian(NamedTuple):
    """The penalty's, on the blocks in use: l2, and bends[g] across the block's unit x."""

    used: Array
    units: Array
    bends: Array
    l2: float


class BlockProblem:
    """Arrays are as in `_kernels.blocks`."""

    def __init__(self, smooth: BlockQuadratic, prices: Prices) -> None:
        self.smooth, self.prices = smooth, prices
        self._caution = 0.1  # Levenberg's damping, as a share of ‖slopes‖/‖x‖
        self._factorises = False

    def solve(self, slack: Array, x: Array, z: Array, expired: Callable[[], bool]) -> None:
        """Update x and z until each block's slope is within its slack, or rounding stops that."""
        sweeps, least, idle = self.smooth.sweeps_before_newton(len(x)), np.inf, 0
        for _ in range(_MOST_ROUNDS):
            if self.smooth.sweep(self.prices, slack, sweeps, x, z) or expired():
                return
            worst, gained = self._newton_step(slack, x, z)
            idle = 0 if worst < 0.9 * least or gained else idle + 1
            least, sweeps = min(least, worst), min(sweeps, 2 + sweeps // 2)
            if idle == _IDLE_ROUNDS:
                return

    def approach(self, x: Array, z: Array, expired: Callable[[], bool]) -> None:
        """Continuation in λ: with more columns than rows, a long step down converges slowly."""
        sizes, priced = np.sqrt(self._sums(z**2)), self.prices.taus > 0
        ratio = float((sizes[priced] / self.prices.taus[priced]).max(initial=0.0))
        while (ratio := ratio / _CONTINUATION) > _CONTINUATION and not expired():
            taus = ratio * self.prices.taus
            above = BlockProblem(self.smooth, self.prices._replace(taus=taus))
            above.solve(np.where(priced, taus, taus.max()) / 20, x, z, expired)

    def _sums(self, array: Array) -> Array:
        return np.add.reduceat(array.sum(axis=0), self.smooth.spectra.starts[:-1])

    def _spread(self, values: Array) -> Array:
        return np.repeat(values, np.diff(self.smooth.spectra.starts))

    def _newton_step(self, slack: Array, x: Array, z: Array) -> tuple[float, bool]:
        """Returns the worst slope over its slack, and whether the step gained beyond rounding."""
        (taus, l2, positive), slopes = self.prices, np.empty(x.shape)
        norms, sizes = block_slopes(self.smooth.spectra.starts, self.prices, x, z, slopes)
        inverse = np.divide(1, norms, out=np.zeros(norms.size), where=norms > 0)
        units, error = x * self._spread(inverse), float(np.linalg.norm(sizes))
        forcing = min(_FORCING, np.sqrt(error / (np.linalg.norm(taus) or np.inf)) + 1e-4)
        worst = float((sizes / slack).max())
        used, spectra = norms > 0, self.smooth.spectra
        least = _LEAST_DAMPING * spectra.values[spectra.starts[1:] - 1].max(initial=0.0, where=used)
        damping = least + self._caution * error / (np.linalg.norm(norms) or np.inf)
        hessian = _Hessian(used, units, taus * inverse, l2 + damping)
        step = self._step(hessian, slopes, max(forcing, 0.2 / worst))
        self._caution /= 4
        for halvings in range(_MOST_HALVINGS if step.any() else 0):
            trial = x + 0.5**halvings * step
            trial = np.maximum(trial, 0) if positive else trial
            trial *= self._spread((self._sums(trial * units) > 0) | (taus == 0))
            move, after = trial - x, np.sqrt(self._sums(trial**2))
            change, growth = self.smooth.times(move), self._sums(move * (trial + x))
            prices = np.divide(taus, norms + after, out=np.zeros(norms.size), where=norms > 0)
            gain = np.vdot(move, z - change / 2) - (prices + l2 / 2) @ growth
            if gain > 0:
                x[:] = trial
                z -= change
                return worst, bool(gain > 1e-13 * (taus @ norms))
            self._caution = min(6 * self._caution, 1e3)
        return worst, False

    def _step(self, hessian: _Hessian, slopes: Array, forcing: float) -> Array:
        """By conjugate gradients, until they have once cost what a factorisation would."""
        columns, most = np.flatnonzero(self._spread(hessian.used)), np.inf
        if isinstance(self.smooth, OnGram) and not self.prices.positive:
            most = block_factor_in_steps(len(slopes), slopes.shape[1], columns.size)
        if not (self._factorises and most < np.inf):
            limit = int(min(most, _MOST_CONJUGATE_STEPS))
            step, converged = self._conjugate(hessian, slopes, forcing, limit)
            self._factorises = not converged
            return step
        try:
            return self._factorised(hessian, slopes, columns)
        except np.linalg.LinAlgError:
            return self._conjugate(hessian, slopes, forcing, _MOST_CONJUGATE_STEPS)[0]

    def _factorised(self, hessian: _Hessian, slopes: Array, columns: Indices) -> Array:
        """The Hessian is G + diag(bends), for each channel, less a term of rank one a block."""
        from scipy import linalg

        assert isinstance(self.smooth, OnGram)
        sizes, step = np.diff(self.smooth.spectra.starts)[hessian.used], np.zeros(slopes.shape)
        firsts, roots = np.cumsum(sizes) - sizes, np.sqrt(self._spread(hessian.bends)[columns])
        shifted, axes = self.smooth.part(columns), hessian.units[:, columns] * roots
        shifted.flat[:: columns.size + 1] += roots**2 + hessian.l2
        options = {"overwrite_a": True, "check_finite": False}
        factor = linalg.cholesky(shifted.T, **options)
        inverse = linalg.lapack.dpotri(factor, overwrite_c=True)[0]
        inverse += np.triu(inverse, 1).T
        coupling = -inverse * (axes.T @ axes)
        for axis in range(2 if sizes.size < columns.size else 0):
            coupling = np.add.reduceat(coupling, firsts, axis)
        coupling.flat[:: sizes.size + 1] += 1
        plain = slopes[:, columns] @ inverse
        along = np.add.reduceat((plain * axes).sum(axis=0), firsts)
        along = linalg.cho_solve(linalg.cho_factor(coupling, **options), along, check_finite=False)
        step[:, columns] = plain + (axes * np.repeat(along, sizes)) @ inverse
        return step

    def _conjugate(
        self, hessian: _Hessian, slopes: Array, forcing: float, most: int
    ) -> tuple[Array, bool]:
        spectra, positive, (used, units, bends, l2) = (
            self.smooth.spectra,
            self.prices.positive,
            hessian,
        )
        free = 1.0 * (units != 0 if positive else self._spread(used)[np.newaxis])
        inverses, axes = steps.shifted_inverses(spectra, bends + l2), np.empty(units.shape)
        steps.precondition(spectra, inverses, 0 * bends, units, units, axes)
        gains = bends / np.maximum(1 - bends * self._sums(units * axes), 1e-9)

        def preconditioned(vector: Array) -> Array:
            out = np.empty(vector.shape)
            steps.precondition(spectra, inverses, gains, axes, vector, out)
            return np.multiply(out, free, out=out) if positive else out

        step, remainder, direction = np.zeros(slopes.shape), slopes.copy(), preconditioned(slopes)
        energy = first_energy = np.vdot(remainder, direction)
        for _ in range(most if energy > 0 else 0):
            curved = self.smooth.times(direction)
            steps.add_bending(spectra.starts, bends, l2, units, direction, curved)
            curved *= free
            if not (curvature := np.vdot(direction, curved)) > 0:
                break
            step += energy / curvature * direction
            remainder -= energy / curvature * curved
            scaled = preconditioned(remainder)
            energy, last = np.vdot(remainder, scaled), energy
            if energy <= forcing**2 * first_energy:
                break
            direction = scaled + energy / last * direction
        return step, bool(energy <= forcing**2 * first_energy)
