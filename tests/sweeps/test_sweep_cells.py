"""What a cell records, checked against NumPy and direct calls."""

import time
import weakref

import numba
import numpy as np
import pytest

import l1dist
from l1dist import problems, sweep
from l1dist._execution.threads import thread_count

SMALL = {"problem": "nlcgs", "grid": {"n": 128, "density": 0.05}}


def of(cube, label):
    return cube.sel({"method": label}).squeeze()


def zeros(A, b, lam):
    return np.zeros(A.shape[1])


def test_a_cell_holds_the_figures_of_a_direct_solve():
    grid = {"n": 128, "lam_ratio": [0.3, 0.1], "family": ["R2", "R3"]}
    cases = [{"label": "few", "density": 0.05}, {"label": "many", "density": 0.2, "noise": 0.01}]
    cube = sweep({"problem": "nlcgs", "methods": "auto", "grid": grid, "cases": cases}, repeats=2)
    assert cube.gap.dims == ("lam_ratio", "family", "case", "method", "repeat")
    assert cube.density.values.tolist() == [0.05, 0.2]
    cell = cube.sel(lam_ratio=0.3, family="R3", case="many", repeat=1).squeeze()
    made = problems.nlcgs(n=128, family="R3", density=0.2, noise=0.01, seed=int(cell.seed))
    lam = 0.3 * abs(made.A.T @ made.b).max()
    direct = l1dist.lasso(made.A, made.b, lam)
    error = np.linalg.norm(direct.x - made.x_true) / np.linalg.norm(made.x_true)
    objective = np.sum((made.A @ direct.x - made.b) ** 2) / 2 + lam * abs(direct.x).sum()
    found = [cell[name] for name in ("objective", "rel_error", "sq_rel_error", "lam_used", "nnz")]
    np.testing.assert_allclose(found, [objective, error, error**2, lam, direct.support.size])
    assert cube.converged.all() and cube.attrs["threads"] == 1


def test_a_seed_depends_only_on_the_seed_the_repeat_and_the_generator_arguments():
    def seeds(seed=0, **grid):
        spec = {"problem": "nlcgs", "methods": [zeros], "grid": grid, "seed": seed, "repeats": 2}
        return sweep(spec).seed

    wide = seeds(density=[0.1, 0.05], n=[64, 128], lam=[0.1, 0.2])
    assert np.unique(wide).size == 8
    alone = seeds(n=128, density=0.05).values.ravel()
    assert (wide.sel(n=128, density=0.05, lam=0.2).values.ravel() == alone).all()
    assert not np.isin(seeds(seed=1, n=128, density=0.05), wide).any()


def test_an_instance_is_made_once_and_freed_before_the_next():
    made = []

    def problem(n, seed):
        assert all(earlier() is None for earlier in made)
        A = np.random.default_rng(seed).standard_normal((5, n))
        made.append(weakref.ref(A))
        return A, A[:, 0].copy()

    grid = {"lam": [0.1, 0.2, 0.3], "n": [6, 7]}
    cube = sweep({"problem": problem, "methods": ["auto", "fista"], "grid": grid, "repeats": 2})
    assert len(made) == 4 and cube.converged.all()
    assert cube.rel_error.isnull().all()


def test_the_sweep_judges_answers_itself():
    def boasts(A, b, lam):
        result = l1dist.lasso(A, b, lam)
        result.x = 0.9 * result.x
        return result

    def honest(A, b, alpha):
        return l1dist.lasso(A, b, alpha, tol=1e-10).x

    def negative(A, b, lam, positive):
        return -np.ones(A.shape[1])

    def scribbles(A, b, lam):
        A[:] = 0

    bounded = {"method": negative, "options": {"positive": True}}
    short = {"label": "short", "method": lambda A, b, lam: np.zeros(3)}
    cube = sweep(SMALL | {"methods": [scribbles, boasts, zeros, bounded, short, honest]})
    expected = ["error", "uncertified", "uncertified", "error", "error", "optimal"]
    assert cube.status.values.ravel().tolist() == expected
    assert of(cube, "boasts").gap > 1e-3
    assert of(cube, "zeros").gap == pytest.approx(0.81)  # (1 − λ/λ_max)²
    assert "outside the bounds" in of(cube, "negative").message.item()


@pytest.mark.parametrize(
    "entry",
    [
        {"solve": "bpdn", "options": {"sigma": 0.1}},
        {"solve": "basis_pursuit"},
        {"solve": "constrained_lasso", "options": {"tau": 1.0}},
        {"solve": "omp", "options": {"n_nonzero": 2}},
        {"solve": "select", "options": {"rule": "ebic"}},
        {"solve": "lasso", "options": {"lam": 0.05, "fit_intercept": True, "l2": 0.1}},
    ],
)
def test_each_kind_of_problem_is_judged_by_its_own_objective(entry):
    cell = sweep(SMALL | {"methods": [entry]}).squeeze()
    made = problems.nlcgs(n=128, density=0.05, seed=int(cell.seed))
    direct = getattr(l1dist, entry["solve"])(made.A, made.b, **entry.get("options", {}))
    assert cell.converged and cell.objective == pytest.approx(direct.objective)


@pytest.mark.parametrize("rule", ["objective", "penalised", "norms"])
def test_a_follower_stops_at_its_first_point_that_matches_the_leader(rule):
    follower = {"method": "fista", "stop_at": "rough", "stop_rule": rule}
    leader = {"label": "rough", "method": "nlcgs", "options": {"lam_ratio": 0.097}}
    cube = sweep(SMALL | {"methods": [follower, leader]})
    ours, theirs = of(cube, "fista"), of(cube, "rough")
    made, states = problems.nlcgs(n=128, density=0.05, seed=int(ours.seed)), []
    l1dist.lasso(made.A, made.b, made.lam, method="fista", callback=states.append)

    def matches(state):
        if rule != "norms":
            return state.objective <= made.lam * theirs.l1_norm + theirs.residual_norm**2 / 2
        small = abs(state.x).sum() <= theirs.l1_norm
        return small and state.residual_norm <= 1.05 * theirs.residual_norm

    assert ours.iterations == next(state.iteration for state in states if matches(state))
    assert (ours.status, ours.solved, ours.converged) == ("stopped", True, False)


def test_lam_from_max_products_and_an_option_as_an_axis():
    methods = [
        {"label": "sigma", "solve": "bpdn", "options": {"sigma": 0.1}},
        {"method": "sparsa", "lam_from": "sigma"},
        {"method": "fista", "stop_at": "sigma", "lam_from": "sigma", "max_products": 6},
    ]
    cube = sweep(SMALL | {"methods": methods, "grid": SMALL["grid"] | {"step_tol": [0.2, "none"]}})
    assert of(cube, "sparsa").status.values.tolist() == ["stopped", "optimal"]
    assert of(cube, "sparsa").residual_norm[1] == pytest.approx(0.1, rel=1e-3)
    assert of(cube, "fista").status[1] == "max_products" and not of(cube, "fista").solved.any()


def test_failures_are_statuses_and_the_rest_go_on():
    def problem(broken, seed):
        if broken:
            raise OSError("no such instance")
        return problems.nlcgs(n=64, density=0.1, seed=seed)

    def raises(A, b, lam):
        raise ZeroDivisionError("oops")

    def hangs(A, b, lam):
        while True:
            time.sleep(0.01)

    methods = [raises, hangs, {"method": "fista", "stop_at": "raises"}, zeros]
    spec = {"problem": problem, "methods": methods, "grid": {"broken": [True, False]}}
    broken, whole = sweep(spec | {"timeout": 0.5}).squeeze().message.values
    assert set(broken) == {"making the problem: OSError: no such instance"}
    assert whole[:2].tolist() == [
        "ZeroDivisionError: oops",
        "no answer within the timeout of 0.5 s",
    ]
    assert "of raises, which has none" in whole[2] and "gap" in whole[3]
    assert sweep(SMALL | {"methods": ["fista"], "timeout": 1e-9}).status.item() == "max_time"


def test_times_leave_out_generation_and_compilation_and_use_one_thread():
    spent = {}

    def compiles(A, b, lam):
        started = time.thread_time()
        numba.njit(lambda v: np.sqrt(v).sum())(np.ones(2))
        spent.update(seconds=time.thread_time() - started, threads=thread_count())
        return np.zeros(A.shape[1])

    cube = sweep(SMALL | {"methods": [compiles]})
    assert 0 < cube.cpu_seconds.item() < spent["seconds"] / 2 and spent["threads"] == 1
