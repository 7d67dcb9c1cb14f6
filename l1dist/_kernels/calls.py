"""Counting and selecting two-bit genotype calls, 32 to a word.

A call is PLINK's: 00 is two copies of A1, 01 is missing, 10 is one copy and 11 is none.
"""

import numpy as np

from l1dist._kernels.jit import kernel
from l1dist._kernels.lanes import bit_count
from l1dist._typing import Array, Indices

LOW_BITS = np.uint64(0x5555_5555_5555_5555)
ONE = np.uint64(1)
SQUEEZES = 5


@kernel
def count_calls(words: Array, length: int, counts: Array) -> None:
    """For each line, how many calls of its first `length` words are 00, 01 and 10."""
    for k in range(len(words)):
        line, twos, missing, ones = words[k], 0, 0, 0
        for w in range(length):
            low, high = line[w] & LOW_BITS, (line[w] >> ONE) & LOW_BITS
            twos += bit_count(LOW_BITS ^ (low | high))
            missing += bit_count(low & ~high)
            ones += bit_count(high & ~low)
        counts[k, 0], counts[k, 1], counts[k, 2] = twos, missing, ones


def selection_masks(kept: Array, length: int) -> tuple[Array, Indices]:
    """What `select_calls` needs to keep the people in the mask `kept`, of lines of `length` words.

    Within its word, a call must move down by the number of those left out before it. That takes a
    step for each bit of the number, lowest first, in which order no two calls ever collide.
    """
    fields = np.zeros((length, 32), bool)
    fields.flat[: kept.size] = kept
    distances, places = np.cumsum(~fields, axis=1), np.tile(np.arange(32), (length, 1))

    def mask(chosen: Array) -> Array:
        return np.bitwise_or.reduce(np.uint64(3) * chosen << (2 * places).astype(np.uint64), axis=1)

    masks = [mask(fields)]
    for step in range(SQUEEZES):
        moves = fields & (distances >> step & 1 == 1)
        masks.append(mask(moves))
        places -= moves * 2**step
    sizes = 2 * fields.sum(axis=1)
    return np.array(masks), np.cumsum(sizes) - sizes


@kernel
def select_calls(words: Array, masks: Array, first_bits: Indices, out: Array) -> None:
    """Close up the kept calls of each line, into `out`, which is zero and has a word to spare."""
    squeezed = np.empty(first_bits.size, np.uint64)
    for k in range(len(words)):
        line, target = words[k], out[k]
        for w in range(squeezed.size):
            word = line[w] & masks[0, w]
            for step in range(SQUEEZES):
                moving = word & masks[1 + step, w]
                word = (word ^ moving) | (moving >> np.uint64(2 << step))
            squeezed[w] = word
        for w in range(squeezed.size):
            place, shift = np.uint64(first_bits[w] >> 6), np.uint64(first_bits[w] & 63)
            target[place] |= squeezed[w] << shift
            target[place + ONE] |= (squeezed[w] >> ONE) >> (np.uint64(63) - shift)
