"""The Lasso with a 2-norm on each block: steps on one block, and on a Gram matrix G.

x and the correlations z have a row for each channel, and a column for each of G's. A block is a
range of those columns.
"""

from typing import NamedTuple

import numpy as np

from l1dist._kernels.jit import interpretable, kernel_or
from l1dist._typing import Array, Indices

NULL = 1e-13  # of a block's largest eigenvalue
_MOST_ROOT_STEPS, _MOST_PROJECTED_STEPS = 50, 30
_MEMORY = 5  # sweeps between extrapolations


class Spectra(NamedTuple):
    """Block g has the columns from starts[g]; its part of G is Q·diag(values)·Qᵀ.

    The values rise within a block. Its part of G is flat in `entries`, and its Qᵀ in `vectors`,
    from offsets[g].
    """

    starts: Indices
    offsets: Indices
    entries: Array
    values: Array
    vectors: Array


class Prices(NamedTuple):
    """Σ_g taus[g]·‖x_g‖ + ½·l2·‖x‖², perhaps for x ≥ 0."""

    taus: Array
    l2: float
    positive: bool


@interpretable
def copy_diagonal(gram: Array, spectra: Spectra, known: int) -> None:
    """Fill in the `entries` of the blocks from `known` on."""
    for g in range(known, spectra.starts.size - 1):
        first, size = spectra.starts[g], spectra.starts[g + 1] - spectra.starts[g]
        for i in range(size):
            for j in range(size):
                spectra.entries[spectra.offsets[g] + size * i + j] = gram[first + i, first + j]


@interpretable
def decompose(spectra: Spectra, known: int) -> None:
    """Fill in their `values` and `vectors`."""
    starts, offsets, entries, values, vectors = spectra
    for g in range(known, starts.size - 1):
        first, size, at = starts[g], starts[g + 1] - starts[g], offsets[g]
        values[first], vectors[at] = entries[at], 1.0
        if size > 1:
            found, axes = np.linalg.eigh(entries[at : at + size * size].reshape((size, size)))
            for i in range(size):
                values[first + i] = max(found[i], 0.0)
                for j in range(size):
                    vectors[at + size * i + j] = axes[j, i]


def _pressed_squares(v: Array, up: Array, down: Array, run: int) -> Array:
    return (np.maximum(up * v, -down * v) ** 2).reshape(-1, run).sum(axis=1)


@kernel_or(_pressed_squares)
def pressed_squares(v: Array, up: Array, down: Array, run: int) -> Array:
    """Σ max(up·v, −down·v)² over each run; an array of one entry serves every column."""
    squares = np.empty(v.size // run)
    if run == 2 and up.size == down.size == 1 and up[0] == down[0]:  # complex, and vectorised
        for j in range(squares.size):
            squares[j] = (up[0] * v[2 * j]) ** 2 + (up[0] * v[2 * j + 1]) ** 2
        return squares
    each_up, each_down = np.uint64(up.size > 1), np.uint64(down.size > 1)
    for j in range(squares.size):
        total = 0.0
        for i in range(np.uint64(j * run), np.uint64((j + 1) * run)):
            k = np.uint64(i)
            total += max(up[k * each_up] * v[k], -down[k * each_down] * v[k]) ** 2 + 0 * v[k]
        squares[j] = total
    return squares


@interpretable
def _rotate(spectra: Spectra, g: int, source: Array, out: Array, back: bool) -> None:
    """out = source·Q, or source·Qᵀ, in the first columns of both."""
    size, at = spectra.starts[g + 1] - spectra.starts[g], spectra.offsets[g]
    across, along = (1, size) if back else (size, 1)
    for c in range(len(source)):
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += spectra.vectors[at + across * i + along * j] * source[c, j]
            out[c, i] = total


@interpretable
def _minimiser(spectra: Spectra, g: int, tau: float, l2: float, pull: Array, work: Array) -> None:
    """Replace `pull` by argmin ½xᵀ(G + l2)x − pullᵀx + τ‖x‖, whose norm solves one equation."""
    first, size = spectra.starts[g], spectra.starts[g + 1] - spectra.starts[g]
    _rotate(spectra, g, pull, work, False)
    squares, total, top = pull[0], 0.0, spectra.values[first + size - 1] + l2
    for i in range(size):
        squares[i] = 0.0
        for c in range(len(work) if spectra.values[first + i] + l2 > NULL * top else 0):
            squares[i] += work[c, i] ** 2
        total += squares[i]
    norm = (np.sqrt(total) - tau) / top if total > tau * tau else 0.0
    for _ in range(_MOST_ROOT_STEPS if norm and tau and size > 1 else 0):
        level = slope = 0.0
        for i in range(size):
            curvature = spectra.values[first + i] + l2
            share = 1 / (curvature * norm + tau)
            level += squares[i] * share * share
            slope += squares[i] * share * share * share * curvature
        step = (np.sqrt(level) - 1) * level / slope  # on 1/√level, which is nearly linear
        norm += step
        if not step > 1e-9 * norm:
            break
    for i in range(size):
        curvature = spectra.values[first + i] + l2
        factor = norm / (curvature * norm + tau) if norm and squares[i] else 0.0
        for c in range(len(work)):
            work[c, i] *= factor
    _rotate(spectra, g, work, pull, True)


@interpretable
def _descend_within(
    spectra: Spectra, g: int, tau: float, l2: float, x: Array, pull: Array, work: Array
) -> None:
    """As `_minimiser` for x ≥ 0, roughly: projected steps from x."""
    first, size = spectra.starts[g], spectra.starts[g + 1] - spectra.starts[g]
    top, point = spectra.values[first + size - 1], x[:, first : first + size].copy()
    for _ in range(min(size * size, _MOST_PROJECTED_STEPS)):
        square = 0.0
        for c in range(len(x)):
            for i in range(size):
                aim = pull[c, i] + top * point[c, i]
                for j in range(size):
                    aim -= spectra.entries[spectra.offsets[g] + size * i + j] * point[c, j]
                work[c, i] = max(aim, 0.0)
                square += work[c, i] ** 2
        factor = (1 - tau / np.sqrt(square)) / (top + l2) if square > tau**2 and top + l2 else 0.0
        for c in range(len(x)):
            for i in range(size):
                point[c, i] = factor * work[c, i]
    for c in range(len(x)):
        for i in range(size):
            pull[c, i] = point[c, i]


@interpretable
def scratch_for(spectra: Spectra, channels: int) -> tuple[Array, Array]:
    widest = 1
    for g in range(spectra.starts.size - 1):
        widest = max(widest, spectra.starts[g + 1] - spectra.starts[g])
    return np.empty((channels, widest)), np.empty((channels, widest))


@interpretable
def improve(spectra: Spectra, prices: Prices, g: int, x: Array, pull: Array, work: Array) -> bool:
    """Minimise over block g, whose correlations are in `pull`; False if it stays at zero.

    Otherwise `pull` gets the step.
    """
    first, size, at = (
        spectra.starts[g],
        spectra.starts[g + 1] - spectra.starts[g],
        spectra.offsets[g],
    )
    held, square, (taus, l2, positive) = 0.0, 0.0, prices
    for c in range(len(x)):
        for i in range(size):
            held, square = held + abs(x[c, first + i]), square + pull[c, i] ** 2
    if not held and square <= taus[g] ** 2:
        return False
    square = 0.0
    for c in range(len(x)):
        for i in range(size):
            for j in range(size):
                pull[c, i] += spectra.entries[at + size * i + j] * x[c, first + j]
            square += pull[c, i] ** 2
    if positive:
        _descend_within(spectra, g, taus[g], l2, x, pull, work)
    elif size > 1:
        _minimiser(spectra, g, taus[g], l2, pull, work)
    else:
        moves = square > taus[g] ** 2 and spectra.values[first] + l2 > 0
        factor = (1 - taus[g] / np.sqrt(square)) / (spectra.values[first] + l2) if moves else 0.0
        for c in range(len(x)):
            pull[c, 0] *= factor
    for c in range(len(x)):
        for i in range(size):
            pull[c, i], x[c, first + i] = pull[c, i] - x[c, first + i], pull[c, i]
    return True


@interpretable
def sweep_gram(gram: Array, spectra: Spectra, prices: Prices, x: Array, z: Array) -> None:
    """Minimise over each block in turn, keeping z in step."""
    (pull, work), count = scratch_for(spectra, len(x)), x.shape[1]
    for g in range(prices.taus.size):
        first, size = spectra.starts[g], spectra.starts[g + 1] - spectra.starts[g]
        for c in range(len(x)):
            for i in range(size):
                pull[c, i] = z[c, first + i]
        for i in range(size if improve(spectra, prices, g, x, pull, work) else 0):
            row = gram[first + i]
            for c in range(len(x)):
                step, own = pull[c, i], z[c]
                for j in range(count if step else 0):
                    own[j] -= step * row[j]


@interpretable
def block_slopes(
    starts: Indices, prices: Prices, x: Array, z: Array, slopes: Array
) -> tuple[Array, Array]:
    """Each block's ‖x‖, and the norm of its least subgradient.

    `slopes` gets minus the gradient where the objective is smooth, and zero elsewhere.
    """
    taus, l2, positive = prices
    norms, sizes = np.empty(taus.size), np.empty(taus.size)
    for g in range(taus.size):
        square = total = 0.0
        for c in range(len(x)):
            for j in range(starts[g], starts[g + 1]):
                square += x[c, j] ** 2
        norms[g] = np.sqrt(square)
        shrink = l2 + (taus[g] / norms[g] if square else 0.0)
        for c in range(len(x)):
            for j in range(starts[g], starts[g + 1]):
                slope, stuck = z[c, j] - shrink * x[c, j], positive and x[c, j] == 0
                total += max(slope, 0.0) ** 2 if stuck else slope**2
                slopes[c, j] = slope if square and not stuck else 0.0
        sizes[g] = np.sqrt(total) if square else max(np.sqrt(total) - taus[g], 0.0)
    return norms, sizes


@interpretable
def _mixing(past: Array) -> Array:
    """The weights, of sum 1, that make the mean of the steps between these points least."""
    count = len(past) - 1
    system, weights = np.empty((count, count)), np.ones(count)
    for i in range(count):
        for k in range(i + 1):
            total = 0.0
            for j in range(past.shape[1]):
                total += (past[i + 1, j] - past[i, j]) * (past[k + 1, j] - past[k, j])
            system[i, k] = system[k, i] = total * (1 + 1e-10 * (i == k))
    for i in range(count):
        for k in range(count):
            factor = system[k, i] / system[i, i] if k != i else 0.0
            weights[k] -= factor * weights[i]
            for j in range(count):
                system[k, j] -= factor * system[i, j]
    for i in range(count):
        weights[i] /= system[i, i]
    return weights / weights.sum()


@interpretable
def extrapolate(starts: Indices, prices: Prices, xs: Array, zs: Array, x: Array, z: Array) -> None:
    """Anderson's step from the flat points `xs`, which end in x, if it descends. z is linear."""
    weights, width = _mixing(xs), x.shape[1]
    step, change = np.zeros(x.size), np.zeros(x.size)
    for k in range(weights.size - 1):
        for j in range(x.size):
            step[j] += weights[k] * (xs[k + 1, j] - xs[-1, j])
            change[j] += weights[k] * (zs[k + 1, j] - zs[-1, j])
    gain = 0.0
    for g in range(prices.taus.size):
        before = growth = 0.0
        for c in range(len(x)):
            for j in range(starts[g], starts[g + 1]):
                own = step[c * width + j]
                gain += own * (z[c, j] + change[c * width + j] / 2)
                before, growth = before + x[c, j] ** 2, growth + own * (2 * x[c, j] + own)
        both = np.sqrt(before) + np.sqrt(max(before + growth, 0.0))
        gain -= growth * (prices.l2 / 2 + (prices.taus[g] / both if both else 0.0))
    for c in range(len(x) if gain > 0 else 0):
        for j in range(width):
            x[c, j] += step[c * width + j]
            z[c, j] += change[c * width + j]


@interpretable
def sweep_to_the_end(
    gram: Array, spectra: Spectra, prices: Prices, slack: Array, sweeps: int, x: Array, z: Array
) -> bool:
    """Sweep while that promises to meet `slack` within `sweeps`; True if it does."""
    slopes, last, width = np.empty(x.shape), np.inf, x.shape[1]
    xs, zs = np.empty((_MEMORY, x.size)), np.empty((_MEMORY, x.size))
    for done in range(1, sweeps + 1):
        sweep_gram(gram, spectra, prices, x, z)
        sizes, worst = block_slopes(spectra.starts, prices, x, z, slopes)[1], 0.0
        for g in range(slack.size):
            worst = max(worst, sizes[g] / slack[g])
        if worst <= 1:
            return True
        slot = (done - 1) % _MEMORY
        for c in range(len(x)):
            for j in range(width):
                xs[slot, c * width + j], zs[slot, c * width + j] = x[c, j], z[c, j]
        if slot == _MEMORY - 1:
            if np.log(worst) > (np.log(last) - np.log(worst)) * (sweeps - done) / _MEMORY:
                break
            if not prices.positive and done < sweeps:
                extrapolate(spectra.starts, prices, xs, zs, x, z)
            last = worst
    return False
