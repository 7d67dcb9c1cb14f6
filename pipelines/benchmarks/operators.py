"""`bpdn` on a partial transform, beside the spgl1 package, which gets the very same operator.

    pip install spgl1
    python -m pipelines.benchmarks.operators [--complex]

spgl1 runs with opt_tol=1e-6. Its gap is recomputed from its x, and l1dist must reach that gap. So
that no objective is bought with the constraint, l1dist is stopped only where its residual also is
within 1e-6 of σ, or as near as spgl1's. `--complex` puts the Fourier transform in place of the DCT,
and gives the spikes and the noise random phases.
"""

import argparse
import resource
import time
from types import SimpleNamespace

import numpy as np
import spgl1
from scipy.sparse.linalg import LinearOperator

import l1dist


def in_complex(instance, seed):
    random, (m, n) = np.random.default_rng(seed), instance.A.shape
    A = l1dist.operators.PartialFourier(n, np.sort(random.choice(n, m, replace=False)))
    x = instance.x_true * np.exp(2j * np.pi * random.random(n))
    noise = 0.1 / np.sqrt(2) * random.standard_normal(2 * m).view(complex)
    return SimpleNamespace(A=A, b=A @ x + noise, sigma=instance.sigma)


def judged(instance, x):
    """The duality gap, and the relative excess of the residual over σ."""
    r = instance.b - instance.A @ x
    norm, primal = np.linalg.norm(r), np.abs(x).sum()
    dual = (np.vdot(instance.b, r).real - instance.sigma * norm) / abs(instance.A.rmatvec(r)).max()
    return max(0, primal - dual) / primal, max(0, norm / instance.sigma - 1)


def run_spgl1(instance):
    calls = []
    counted = LinearOperator(
        instance.A.shape,
        matvec=lambda x: calls.append(1) or instance.A.matvec(x),
        rmatvec=lambda y: calls.append(1) or instance.A.rmatvec(y),
        dtype=instance.b.dtype,
    )
    started = time.perf_counter()
    options = {"sigma": instance.sigma, "opt_tol": 1e-6, "iscomplex": np.iscomplexobj(instance.b)}
    x = spgl1.spgl1(counted, instance.b, **options)[0]
    return time.perf_counter() - started, len(calls), x


def run_l1dist(instance, gap, excess):
    def enough(step):
        return step.gap <= gap and step.residual_norm <= instance.sigma * (1 + max(excess, 1e-6))

    result = l1dist.bpdn(instance.A, instance.b, instance.sigma, callback=enough)
    return result.seconds, round(result.products), result.x


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--n", type=int, default=262_144)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--complex", action="store_true")
    options = parser.parse_args()
    print(
        "| dB | spgl1: gap | products | seconds | l1dist: gap | products | seconds | speed-up "
        "| to a gap of 1e-6 |"
    )
    print("|---" * 9 + "|")
    for db in (20, 60, 100):
        instance = l1dist.problems.partial_dct(db=db, n=options.n, seed=options.seed)
        instance = in_complex(instance, options.seed) if options.complex else instance
        certified = l1dist.bpdn(instance.A, instance.b, instance.sigma)  # also the warm-up
        assert certified.converged
        slow, calls, x = min(
            (run_spgl1(instance) for _ in range(options.repeats)), key=lambda run: run[0]
        )
        gap, excess = judged(instance, x)
        fast, products, x = min(
            (run_l1dist(instance, gap, excess) for _ in range(options.repeats)),
            key=lambda run: run[0],
        )
        print(
            f"| {db} | {gap:.1e} | {calls} | {slow:.2f} | {judged(instance, x)[0]:.1e} | "
            f"{products} "
            f"| {fast:.2f} | {slow / fast:.1f}x | {certified.products:.0f} products |",
            flush=True,
        )
    print(
        "\nPeak memory of this process: "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"
    )


if __name__ == "__main__":
    main()
