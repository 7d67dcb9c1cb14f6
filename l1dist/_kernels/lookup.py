"""Finding column numbers among others, without an array as long as n."""

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._typing import Indices


def positions_in(known: Indices, wanted: Indices) -> Indices:
    """Where each of `wanted` stands in `known`, or −1."""
    return _positions(
        np.require(known, np.int64, ("C", "W")), np.require(wanted, np.int64, ("C", "W"))
    )


@kernel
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
