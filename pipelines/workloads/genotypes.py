"""A cohort in PLINK's format, with linkage, missing calls and a polygenic trait."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

BLOCK, FOUNDERS, MISSING = 40, 24, 0.01
CODES = np.array([3, 2, 0], np.uint8)  # of 0, 1 and 2 copies


def _block(seed, number, people, effects):
    """A person has two of the block's founder haplotypes, drawn in proportion to 1/rank."""
    random, odds = np.random.default_rng([seed, number]), 1 / np.arange(1, FOUNDERS + 1)
    founders = random.random((effects.size, FOUNDERS)) < random.uniform(
        0.05, 0.5, (effects.size, 1)
    )
    counts = (founders[:, :, np.newaxis] + founders[:, np.newaxis].astype(int)).reshape(
        effects.size, -1
    )
    first, second = random.choice(FOUNDERS, (2, -(-people // 4) * 4), p=odds / odds.sum())
    pairs = FOUNDERS * first + second
    codes = CODES[counts].take(pairs, axis=1)
    codes.ravel()[random.integers(codes.size, size=int(MISSING * codes.size))] = 1
    words = codes.view("<u4")
    words |= words >> 6
    return (words | words >> 12).astype(np.uint8).tobytes(), (effects @ counts)[pairs[:people]]


def simulate(prefix, people, variants, causal, seed):
    """Write PREFIX.bed, .bim and .fam; the `causal` variants explain half the phenotype."""
    random, effects = np.random.default_rng(seed), np.zeros(variants)
    effects[random.choice(variants, causal, replace=False)] = random.standard_normal(causal)
    starts, signal = range(0, variants, BLOCK), np.zeros(people)
    with open(f"{prefix}.bed", "wb") as bed, ThreadPoolExecutor(2) as pool:
        bed.write(b"\x6c\x1b\x01")
        for first in range(0, len(starts), 64):
            chosen = starts[first : first + 64]
            for data, part in pool.map(
                lambda j: _block(seed, j, people, effects[j : j + BLOCK]), chosen
            ):
                bed.write(data)
                signal += part
    trait = (signal - signal.mean()) / signal.std() + random.standard_normal(people)
    lines = (
        f"{1 + 22 * j // variants}\trs{j}\t0\t{1000 * (j + 1)}\tA\tG\n" for j in range(variants)
    )
    Path(f"{prefix}.bim").write_text("".join(lines))
    lines = (f"f{i} p{i} 0 0 0 {value:.8g}\n" for i, value in enumerate(trait))
    Path(f"{prefix}.fam").write_text("".join(lines))


def read_trait(prefix):
    return np.loadtxt(f"{prefix}.fam", usecols=5)


def read_counts(prefix, people):
    """All of the matrix as int8 in Fortran order, with −9 where a call is missing."""
    packed = np.fromfile(f"{prefix}.bed", np.uint8, offset=3).reshape(-1, -(-people // 4))
    table = np.array([2, -9, 1, 0], np.int8)[np.arange(256)[:, np.newaxis] >> [0, 2, 4, 6] & 3]
    words, counts = table.view(np.int32).ravel(), np.empty((len(packed), people), np.int8)
    for first in range(0, len(packed), 1000):
        counts[first : first + 1000] = words[packed[first : first + 1000]].view(np.int8)[:, :people]
    return counts.T
