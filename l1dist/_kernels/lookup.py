"""Finding column numbers among others, without an array as long as n."""

import numpy as np

from l1dist._kernels.jit import kernel_or
from l1dist._typing import Indices


def positions_in(known: Indices, wanted: Indices) -> Indices:
    """Where each of `wanted` stands in `known` (its last place, if it has several), or −1."""
    return _positions(_plain(known), _plain(wanted))


def _plain(numbers: Indices) -> Indices:
    """In the one form for which the kernel is compiled."""
    usual = numbers.dtype == np.int64 and numbers.flags.carray
    return numbers if usual else np.array(numbers, np.int64)


def _positions_by_dict(known: Indices, wanted: Indices) -> Indices:
    places = {key: place for place, key in enumerate(known.tolist())}
    return np.array([places.get(key, -1) for key in wanted.tolist()], np.int64)


@kernel_or(_positions_by_dict)
def _positions(known: Indices, wanted: Indices) -> Indices:
    size = 4
    while size < 3 * known.size:
        size *= 2
    table = np.full(size, -1)
    found = np.empty(wanted.size, np.int64)
    for k in range(known.size + wanted.size):  # the first keys fill the table, the rest read it
        key = known[k] if k < known.size else wanted[k - known.size]
        slot = (key * 0x2545F4914F6CDD1D >> 20) & (size - 1)
        while table[slot] >= 0 and known[table[slot]] != key:
            slot = (slot + 1) & (size - 1)
        if k < known.size:
            table[slot] = k
        else:
            found[k - known.size] = table[slot]
    return found
