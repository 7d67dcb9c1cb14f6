"""Draw Figures 4.1, 7.1 and 10.1 of Friedlander and Saunders, and print their counts.

python -m pipelines.papers.asp_figures --out results --graph cs-stanford.mat
"""

from itertools import count
from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

import l1dist
from l1dist import problems
from l1dist._files.graphs import read_graph
from l1dist.methods._papers.pursuit.bpdual import BPDual

ORIENTATION_PAGE = 110


def recoverable_gcosspike():
    """The paper's instance is recovered, but it lies so near the limit that not all draws are."""
    for seed in count():
        instance = problems.sparco("gcosspike", seed=seed)
        if np.allclose(l1dist.basis_pursuit(instance.A, instance.b).x, instance.x_true, atol=1e-4):
            print(f"- Figure 4.1: basis pursuit first recovers gcosspike with seed {seed}")
            return instance


def figure_4_1():
    """Trimming removes the columns that carry rounding error, and no small true coefficient."""
    figure = Figure((10, 4), layout="constrained")
    cases = {
        "gcosspike": (recoverable_gcosspike(), "117 of 237"),
        "eight decades": (problems.wide_range(), "0"),
    }
    for panel, (name, (instance, printed)) in zip(
        figure.subplots(1, 2), cases.items(), strict=True
    ):
        whole, trimmed = (
            l1dist.basis_pursuit(instance.A, instance.b, method=BPDual(trim=trim), tol=1e-11)
            for trim in (False, True)
        )
        removed = np.setdiff1d(whole.support, trimmed.support)
        marks = (
            ("true", instance.x_true, np.flatnonzero(instance.x_true), "k."),
            ("recovered", trimmed.x, trimmed.support, "C0s"),
            ("trimmed", whole.x, removed, "C3D"),
        )
        for label, x, columns, style in marks:
            panel.semilogy(columns, abs(x[columns]), style, fillstyle="none", label=label)
        panel.set(title=name, xlabel="j", ylabel="|xⱼ|")
        print(f"- Figure 4.1, {name}: {removed.size} of {whole.support.size} trimmed ({printed})")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def iterates(instance, method):
    points = []
    l1dist.basis_pursuit(
        instance.A, instance.b, method=method, callback=lambda state: points.append(state.x)
    )
    points = np.array(points)
    return points[:, points.any(axis=0)]


def figure_7_1(names):
    """The coefficients by iteration for both methods, and along the homotopy's λ."""
    figure = Figure((5 * len(names), 9), layout="constrained")
    printed = {"p3poly": "2414 and 1027", "spiketrn": "100 and 138"}
    for panels, name in zip(figure.subplots(3, len(names), squeeze=False).T, names, strict=True):
        instance, counts = problems.sparco(name), []
        for panel, method in zip(panels, ("bpdual", "homotopy"), strict=False):
            points = iterates(instance, method)
            panel.plot(points, linewidth=0.6)
            panel.set(title=f"{name}: {method}", xlabel="iteration", ylabel="xⱼ")
            counts.append(len(points))
        path = l1dist.homotopy(instance.A, instance.b)
        path = path.isel(lam=path.lam.values > 0)
        panels[2].semilogx(path.lam, path.x, linewidth=0.6)
        panels[2].set(title=f"{name}: homotopy", xlabel="λ", ylabel="xⱼ")
        panels[2].invert_xaxis()
        print(f"- Figure 7.1, {name}: {counts[0]} and {counts[1]} iterations ({printed[name]})")
    return figure


def figure_10_1(graph, page, alpha=0.99, lam=1e-5):
    """Personalized PageRank as the Lasso (10.3), in the order in which columns enter."""
    adjacency = read_graph(graph)[0].astype(float)
    n, degrees = adjacency.shape[0], adjacency.sum(axis=1)
    H = sparse.diags_array(1 / np.where(degrees > 0, degrees, 1)) @ adjacency
    A, v = sparse.csc_array(sparse.eye_array(n) - alpha * H.T), np.zeros(n)
    v[page] = 1
    exact, entered = sparse.linalg.spsolve(A, v), {}

    def note(state):
        entered.update(dict.fromkeys(np.flatnonzero(state.x)))

    result = l1dist.lasso(A, v, lam, positive=True, method="bpdual", callback=note)
    order = [column for column in entered if result.x[column]]
    figure = Figure((10, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.vlines(np.flatnonzero(exact), 0, exact[exact != 0])
    left.set(title="The exact solution", xlabel="page", ylabel="xⱼ", xlim=(0, n))
    right.plot(exact[order], "k.", label="exact")
    right.plot(result.x[order], "C0s", fillstyle="none", label=f"λ = {lam:g}")
    right.set(title="The active-set method", xlabel="order of entry")
    right.legend()
    print(
        f"- Figure 10.1: {np.count_nonzero(abs(exact) > 1e-12)} nonzeros in the exact solution "
        f"(32); {result.support.size} found in {result.iterations} iterations (32 in 32)"
    )
    return figure


@click.command(help=__doc__)
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path))
@click.option("--graph", type=click.Path(exists=True), help="Figure 10.1 needs cs-stanford.mat.")
@click.option("--page", default=ORIENTATION_PAGE, show_default=True, help="Its seed, from 0.")
@click.option("--quick", is_flag=True, help="Leave p3poly out of Figure 7.1.")
def main(out, graph, page, quick):
    out.mkdir(parents=True, exist_ok=True)
    figure_4_1().savefig(out / "asp_figure4_1.png")
    figure_7_1(["spiketrn"] if quick else ["p3poly", "spiketrn"]).savefig(out / "asp_figure7_1.png")
    if graph:
        figure_10_1(graph, page).savefig(out / "asp_figure10_1.png")
    else:
        click.echo("Figure 10.1 is left out: give --graph", err=True)


if __name__ == "__main__":
    main()
