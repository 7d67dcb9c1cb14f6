"""Exact products of many columns of genotype calls with 16 integer vectors at once.

A column counts as g − 1, which is −1, 0 or 1, with 0 where the call is missing. Four people then
have 81 patterns, and a table holds the 16 sums for each. So a byte of a column costs one look-up
and one addition. The sizes of each vector sum to under 2¹⁵ over every `RUN` people, so that sums
within a run fit 16 bits. Missing calls are few, and are added from a list.
"""

from typing import Any

import numpy as np

from l1dist._kernels.calls import LOW_BITS, ONE
from l1dist._kernels.jit import kernel
from l1dist._kernels.lanes import WIDTH, bit_count, load, store, zeros
from l1dist._typing import Array, Indices

RUN = 64
RUN_TOTAL = 2**15 - 1 - RUN
"""What the sizes may sum to before they are rounded."""
MOST_ROWS = RUN * 2**16
"""With more, a sum over all runs may not fit 32 bits."""

_PATTERNS, _BYTES = 81, 8
_PAIRS, _NIBBLES = np.uint64(0x3333_3333_3333_3333), np.uint64(0x0F0F_0F0F_0F0F_0F0F)


@kernel
def arrange(words: Array, index: Indices, patterns: Array, starts: Indices, absent: Array) -> None:
    """Lay out the columns for `multiply`.

    patterns[run, k] gets the two words of column k in that run, with each byte's calls as a number
    in base 3. absent[starts[k]:starts[k + 1]] gets the rows of its missing calls.
    """
    runs = len(patterns)
    recoded, marks = np.empty(2 * runs, np.uint64), np.empty(2 * runs, np.uint64)
    waiting, places = np.empty(runs + 1, np.uint64), np.empty(runs + 1, np.int64)
    for k in range(index.size):
        line = words[index[k]]
        for w in range(2 * runs):
            low, high = line[w] & LOW_BITS, (line[w] >> ONE) & LOW_BITS
            digits, marks[w] = low + high, low & ~high  # the digit is 2 − g
            pairs = (digits & _PAIRS) + np.uint64(3) * ((digits >> np.uint64(2)) & _PAIRS)
            recoded[w] = (pairs & _NIBBLES) + np.uint64(9) * ((pairs >> np.uint64(4)) & _NIBBLES)
        for run in range(runs):
            patterns[run, k, 0], patterns[run, k, 1] = recoded[2 * run], recoded[2 * run + 1]
        # One missing call is taken from each run in turn, as no branch on them can be predicted.
        count, listed = np.uint64(0), np.uint64(starts[k])
        for run in range(runs if starts[k + 1] > starts[k] else 0):
            both = marks[2 * run] | (marks[2 * run + 1] << ONE)
            waiting[count], places[count] = both, RUN * run
            count += np.uint64(both != 0)
        while count:
            left = np.uint64(0)
            for t in range(count):
                both, place = waiting[t], places[t]
                bit = bit_count(~both & (both - ONE))
                absent[listed] = place + (bit >> 1) + 32 * (bit & 1)
                both, listed = both & (both - ONE), listed + ONE
                waiting[left], places[left] = both, place
                left += np.uint64(both != 0)
            count = left


@kernel
def _tabulate(vectors: Array, word: int, pairs: Array, tables: Array) -> None:
    """The tables for the bytes of one word, which together fit a core's first cache."""
    for byte in range(_BYTES):
        for half in range(2):
            row = 4 * (_BYTES * word + byte) + 2 * half
            first, second = load(vectors, row), load(vectors, row + 1)
            for high in range(3):
                for low in range(3):
                    store(pairs, 9 * half + 3 * high + low, first * (1 - low) + second * (1 - high))
        for high in range(9):
            upper = load(pairs, 9 + high)
            for low in range(9):
                store(tables, _PATTERNS * byte + 9 * high + low, upper + load(pairs, low))


@kernel
def _look_up(tables: Array, patterns: Array, word: int) -> Any:
    total = zeros(tables)
    for byte in range(_BYTES):
        total = total + load(tables, _PATTERNS * byte + patterns[np.uint64(_BYTES * word + byte)])
    return total


@kernel
def multiply(
    patterns: Array, starts: Indices, absent: Array, fills: Array, vectors: Array, out: Array
) -> None:
    """out[l, k] = Σᵢ (gᵢₖ − 1)·vectors[i, l], where a missing g is fills[k].

    `patterns` are those of `arrange`, as bytes, with a row for each run.
    """
    count = out.shape[1]
    sums, spare = np.zeros((count, WIDTH), np.int32), np.empty((1, WIDTH), np.int32)
    tables = np.empty((_BYTES * _PATTERNS, WIDTH), np.int16)
    pairs, halves = np.empty((18, WIDTH), np.int16), np.empty((count, WIDTH), np.int16)
    for run in range(len(patterns)):
        own = patterns[run]
        _tabulate(vectors, 2 * run, pairs, tables)
        for k in range(count):
            store(halves, k, _look_up(tables, own, 2 * k))
        _tabulate(vectors, 2 * run + 1, pairs, tables)
        for k in range(count):
            store(sums, k, load(sums, k) + (load(halves, k) + _look_up(tables, own, 2 * k + 1)))
    for k in range(count):
        missing = zeros(sums)
        for row in absent[starts[k] : starts[k + 1]]:
            missing = missing + load(vectors, row)
        store(spare, 0, missing)
        for lane in range(len(out)):
            out[lane, k] = sums[k, lane] + (fills[k] - 1) * spare[0, lane]


@kernel
def largest_run(vector: Array) -> float:
    """The largest sum of sizes over a run; NaN if one is."""
    largest = poison = 0.0
    for first in range(0, vector.size, RUN):
        size = 0.0
        for entry in vector[first : first + RUN]:
            size += abs(entry)
        largest, poison = max(largest, size), poison + 0 * size
    return largest + poison


@kernel
def quantise(vectors: Array, out: Array, figures: Array) -> None:
    """Round up to 16 vectors to multiples of a step each, into the columns of `out`.

    Each gets a column of `figures`: its step, and in steps the sum of the rounded vector and a
    bound on the norm of the rounding error.
    """
    rounded = np.empty(vectors.shape[1], np.int16)
    for lane in range(len(vectors)):
        vector, step = vectors[lane], largest_run(vectors[lane]) / RUN_TOTAL
        step = 1e-300 if step < 1e-300 else step
        scale, total, errors = 1 / step, 0.0, 0.0
        for i in range(vector.size if step < np.inf else 0):
            nearest = np.rint(scale * vector[i])
            total, errors = total + nearest, errors + (scale * vector[i] - nearest) ** 2
            rounded[i] = np.int32(nearest)
        for i in range(vector.size):
            out[i, lane] = rounded[i]
        figures[0, lane], figures[1, lane] = step, total
        figures[2, lane] = np.sqrt(errors) + 1e-6 * np.sqrt(vector.size)


@kernel
def weigh_columns(
    lines: Array, index: Indices, fills: Array, weights: Array, out: Array, totals: Array
) -> None:
    """out[i, l] = weights[i]·(g − 1) for up to 16 columns, rounded where g is missing."""
    values, line = np.zeros(4, np.float32), np.empty(weights.size, np.int16)
    values[0], values[3] = 1, -1
    for lane in range(index.size):
        codes, values[1], total = lines[index[lane]], fills[lane] - 1, 0
        for p in range(weights.size // 4):
            for i in range(4):
                entry = weights[4 * p + i] * values[np.uint8((codes[p] >> 2 * i) & 3)]
                line[4 * p + i] = np.int32(np.rint(entry))
        for i in range(weights.size):
            out[i, lane] = line[i]
            total += line[i]
        totals[lane] = total
