"""The figures of a report, as SVG."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from l1dist._typing import Array

_MAX_PANELS = 12
_MAX_STEPS = 400
_COSTS = {"cpu_seconds": "CPU time", "products": "Products", "iterations": "Iterations"}
_STYLE: Any = {
    "text.parse_math": False,  # labels are the user's
    "text.usetex": False,
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
}


def performance_ratios(cube: Any, cost: str) -> Array:
    """Problems x methods: cost over the least cost of any that solved it; infinite if unsolved.

    Dolan and Moré's profile of a method is the distribution function of its column. Problems with
    a pending cell are left out.
    """

    def by_problem(name: str) -> Array:
        return cube[name].transpose(..., "method").values.reshape(-1, cube.sizes["method"])

    costs = np.where(by_problem("solved"), by_problem(cost), np.inf)
    costs = costs[(by_problem("status") != "pending").all(axis=1)]
    best = np.fmin.reduce(costs, axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.where(costs == best, 1.0, costs / best)
    return np.where(np.isfinite(costs), ratios, np.inf)


def profiles(cube: Any) -> str | None:
    ratios = {cost: performance_ratios(cube, cost) for cost in _COSTS}
    ratios = {cost: each for cost, each in ratios.items() if np.isfinite(each).any()}
    if not ratios:
        return None
    with _panels(len(ratios)) as (figure, panels):
        for panel, (cost, each) in zip(panels, ratios.items(), strict=True):
            logs = np.sort(np.log2(each), axis=0)
            edge = max(1.0, 1.05 * logs[np.isfinite(logs)].max())
            for method, column in enumerate(logs.T):
                if cube[cost].isel(method=method).isnull().all():
                    continue  # it does not report this cost, which is no failure
                steps = np.unique(column[np.isfinite(column)])
                steps = np.r_[0, steps[:: 1 + steps.size // _MAX_STEPS], steps[-1:], edge]
                shares = np.searchsorted(column, steps, side="right") / column.size
                panel.step(steps, shares, where="post", **_line(method))
            panel.set(title=_COSTS[cost], xlabel="log₂ of the ratio to the best", xlim=(0, edge))
        panels[0].set_ylabel("share of problems")
        return _svg(figure, cube.method.values)


def recovery_curves(cube: Any) -> str | None:
    """The share recovered along the longest numeric axis, with a panel for each other setting."""
    if "recovered" not in cube or not (cube.recovered == 1).any():
        return None
    rate = recovery_rate(cube)
    others = [name for name in rate.dims if name != "method"]
    numeric = [name for name in others if rate[name].dtype.kind in "if" and rate.sizes[name] > 1]
    if not numeric:
        return None
    along = max(numeric, key=rate.sizes.get)
    others.remove(along)
    rate, shape = rate.sortby(along), [rate.sizes[name] for name in others]
    count = min(math.prod(shape), _MAX_PANELS)
    with _panels(count) as (figure, panels):
        for panel, index in zip(panels, np.ndindex(*shape), strict=False):
            part = rate.isel(dict(zip(others, index, strict=True)))
            for method, shares in enumerate(part.transpose("method", along).values):
                panel.plot(part[along].values, shares, marker=".", **_line(method))
            title = ", ".join(f"{name} = {part[name].item()}" for name in others)
            panel.set(title=title, xlabel=along)
        panels[0].set_ylabel("share recovered")
        if count < math.prod(shape):
            figure.suptitle(f"The first {count} of {math.prod(shape)} settings")
        return _svg(figure, cube.method.values)


def recovery_rate(cube: Any) -> Any:
    """The share of finished repeats that recovered the signal; a failed cell did not."""
    return cube.recovered.fillna(0).where(cube.status != "pending").mean("repeat")


def _line(method: int) -> dict[str, Any]:
    dashes = ("-", "--", "-.", ":")
    return {"color": f"C{method % 10}", "linestyle": dashes[method % 4], "linewidth": 1.6}


@contextmanager
def _panels(count: int) -> Iterator[tuple[Figure, list[Any]]]:
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    with matplotlib.rc_context(_STYLE):
        figure = Figure((max(3.6 * columns, 6), 0.6 + 2.8 * rows), layout="constrained")
        panels = [
            figure.add_subplot(rows, columns, k + 1, ylim=(-0.02, 1.02)) for k in range(count)
        ]
        yield figure, panels


def _svg(figure: Figure, labels: Sequence[str]) -> str:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **_line(method)) for method in range(len(labels))]
    names = [f" {label}" for label in labels]  # a leading underscore would hide it
    columns = min(len(names), int(figure.get_figwidth() // 1.8))
    figure.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False)
    buffer = io.StringIO()
    figure.savefig(
        buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    text = buffer.getvalue()
    return text[text.index("<svg") :]
