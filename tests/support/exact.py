"""The solutions of tiny problems in rational arithmetic, by trying faces and vertices.

Nothing here imports l1dist. A face is accepted only if it meets the optimality conditions exactly,
so the `hint`, which orders the search, has no say in the answer.
"""

from fractions import Fraction
from itertools import combinations, product
from math import isqrt

import numpy as np


def rational(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


def solve(matrix, right):
    """Gauss–Jordan elimination, for the columns of `right`; None if the matrix is singular."""
    table, size = np.column_stack([matrix, right]), len(matrix)
    for k in range(size):
        pivot = next((i for i in range(k, size) if table[i, k]), None)
        if pivot is None:
            return None
        table[[k, pivot]] = table[[pivot, k]]
        table[k, k:] /= table[k, k]
        for i in range(size):
            if i != k and table[i, k]:
                table[i, k:] -= table[i, k] * table[k, k:]
    return table[:, size:]


def _root(value):
    return Fraction(isqrt(value.numerator * 4**400 // value.denominator), 2**400)


def _patterns(hint, choices):
    yield (first := tuple(int(sign) for sign in hint))
    others = product(choices, repeat=len(first))
    yield from sorted(others, key=lambda signs: sum(np.not_equal(signs, first)))[1:]


def _moments(A, b, rows, intercept):
    A, b = rational(A), rational(b)
    rows = rational(np.ones(len(b)) * rows)
    if intercept:
        A, b = A - rows @ A / rows.sum(), b - rows @ b / rows.sum()
    return (A.T * rows) @ A, (A.T * rows) @ b, (b * rows) @ b


def lasso(
    A,
    b,
    hint,
    *,
    lam=None,
    sigma=None,
    tau=None,
    penalty_weights=1.0,
    positive=False,
    l2=0.0,
    bound=None,
    sample_weight=1.0,
    fit_intercept=False,
):
    """The Lasso's solution at λ, or where ‖r‖ = σ, or where ‖x‖₁ = τ or the path ends before it.

    None if σ is out of reach. `bound` limits each |xⱼ|, and goes with λ only.
    """
    gram, pull, square = _moments(A, b, sample_weight, fit_intercept)
    n = len(pull)
    weights, gram = rational(np.ones(n) * penalty_weights), gram + rational(l2 * np.eye(n))
    most = 1 if bound is None else 2  # a state of ±2 is at the bound
    guess = np.sign(hint) * (1 + (np.abs(hint) == bound))
    for states in map(np.array, _patterns(guess, range(0 if positive else -most, most + 1))):
        signs, on = np.sign(states), np.flatnonzero(abs(states) == 1)
        costs, x = (weights * signs)[on], rational((abs(states) == 2) * signs * (bound or 0))
        both = solve(gram[np.ix_(on, on)], np.column_stack([(pull - gram @ x)[on], costs]))
        if both is None:
            continue
        fit, drift = both.T
        misfit, curvature = square - sum(pull[on] * fit), sum(costs * drift)
        if lam is not None:
            level = Fraction(lam)
        elif not curvature:
            if sigma is not None and misfit <= Fraction(sigma) ** 2:
                return np.zeros(n)
            level = Fraction(0)
        elif tau is not None:
            level = max(sum(costs * fit) - Fraction(tau), Fraction(0)) / curvature
        else:
            level = _root(max(Fraction(sigma) ** 2 - misfit, Fraction(0)) / curvature)
        x[on] = fit - level * drift
        slopes = pull - gram @ x
        within = (slopes if positive else abs(slopes)) <= level * weights
        if bound is not None:
            pressed = slopes * signs >= level * weights
            within = np.where(abs(states) == 2, pressed, within & (abs(x) <= Fraction(bound)))
        if (x * signs >= 0).all() and within.all():
            return None if sigma is not None and misfit > Fraction(sigma) ** 2 else x.astype(float)
    raise AssertionError("no face is optimal")


def basis_pursuit(A, b, penalty_weights=1.0):
    """The cheapest of the basic solutions, for an A of full row rank."""
    (m, n), A, b = A.shape, rational(A), rational(b)
    weights, points = rational(np.ones(n) * penalty_weights), []
    for on in map(list, combinations(range(n), m)):
        if (values := solve(A[:, on], b)) is not None:
            points.append(rational(np.zeros(n)))
            points[-1][on] = values[:, 0]
    return min(points, key=lambda x: weights @ abs(x)).astype(float)


def l1l1(A, b, lam, penalty_weights=1.0, sample_weight=1.0, fit_intercept=False):
    """The best of the points at which as many terms vanish as there are unknowns."""
    m, n = A.shape
    costs = np.append(np.ones(m) * sample_weight, np.ones(n) * lam * penalty_weights)
    terms = np.block([[A, np.ones((m, 1))], [np.eye(n), np.zeros((n, 1))]])[:, : n + fit_intercept]
    terms, targets, costs = rational(terms), rational(np.append(b, np.zeros(n))), rational(costs)
    vertices = (
        solve(terms[on], targets[on]) for on in map(list, combinations(range(m + n), len(terms.T)))
    )
    points = (x[:, 0] for x in vertices if x is not None)
    return min(points, key=lambda x: costs @ abs(terms @ x - targets))[:n].astype(float)


def generalized_lasso(A, b, B, lam, hint, sample_weight=1.0):
    """For a B of full row rank; `hint` is a guess at Bx."""
    gram, pull, _ = _moments(A, b, sample_weight, False)
    B, lam, n = rational(B), Fraction(lam), len(pull)
    for signs in map(np.array, _patterns(np.sign(hint), (-1, 0, 1))):
        fused = B[signs == 0]
        corner = rational(np.zeros((len(fused),) * 2))
        right = np.append(pull - lam * (signs @ B), rational(np.zeros(len(fused))))
        found = solve(np.block([[gram, fused.T], [fused, corner]]), right)
        if found is not None:
            x, u = found[:n, 0], found[n:, 0]
            if (abs(u) <= lam).all() and (B @ x * signs >= 0).all():
                return x.astype(float)
    raise AssertionError("no face is optimal")


def omp(A, b, count):
    gram, pull, _ = _moments(A, b, 1.0, False)
    x, on = rational(np.zeros(len(pull))), []
    for _ in range(count):
        scores = (pull - gram @ x) ** 2 / gram.diagonal()
        if not any(scores):
            break
        on.append(int(np.argmax(scores)))
        x[on] = solve(gram[np.ix_(on, on)], pull[on])[:, 0]
    return x.astype(float)
