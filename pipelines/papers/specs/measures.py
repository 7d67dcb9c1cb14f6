"""What the papers' tables report beyond a cube's own variables."""

import numpy as np
from scipy.sparse.linalg import aslinearoperator


def _debiased_error(instance, result):
    if "debiased" not in result.extras:  # two measures share one least-squares solve
        result.extras["debiased"] = result.debias().x
    return result.extras["debiased"] - instance.x_true


def debiased_rel_error(instance, result):
    return np.linalg.norm(_debiased_error(instance, result)) / np.linalg.norm(instance.x_true)


def debiased_max_error(instance, result):
    return abs(_debiased_error(instance, result)).max()


def psnr(instance, result):
    return instance.psnr(result.x)


def trimmed(instance, result):
    return result.extras.get("trimmed", np.nan)


def significant(instance, result):
    """The fewest entries that carry 99.9% of ‖x‖₁: (4.1) of Friedlander and Saunders."""
    carried = np.cumsum(np.sort(abs(result.x))[::-1])
    return np.searchsorted(carried, 0.999 * carried[-1]) + 1


def condition(instance, result):
    """Of the support's columns."""
    selector = np.zeros((result.x.size, result.support.size))
    selector[result.support, np.arange(result.support.size)] = 1
    columns = aslinearoperator(instance.A) @ selector
    eigenvalues = np.linalg.eigvalsh(columns.T @ columns)
    return np.sqrt(eigenvalues[-1] / eigenvalues[0]) if eigenvalues[0] > 0 else np.inf
