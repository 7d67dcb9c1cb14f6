"""Small seeded problems for the tests."""

import numpy as np


def wide(m=60, n=600, spikes=6, noise=0.05, seed=0):
    random = np.random.default_rng(seed)
    A = random.standard_normal((n, m)).T / np.sqrt(m)
    x = random.choice([-1.0, 1.0], spikes) * random.uniform(1, 2, spikes)
    return A, A[:, random.choice(n, spikes, replace=False)] @ x + noise * random.standard_normal(m)


def dense_path(path, width):
    """A path's coefficients with every column present."""
    return path.x.reindex(feature=np.arange(width), fill_value=0).values
