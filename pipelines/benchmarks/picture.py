"""Draw the README's picture from the tables in docs/results, as the benchmarks printed them.

python -m pipelines.benchmarks.picture
"""

import re
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[2] / "docs"
ROWS = {
    "lasso": "Lasso",
    "lasso-cv": "Lasso, cross-validated",
    "logistic": "logistic",
    "logistic-path": "logistic, path",
    "groups": "groups",
    "joint": "joint targets",
}


def speed_ups(name):
    text = (DOCS / "results" / f"{name}.md").read_text(encoding="utf-8")
    return np.array(re.findall(r"([\d.]+)x \|$", text, re.M), float)


def main():
    figure = Figure((7.5, 2.9), layout="constrained")
    axes, random = figure.subplots(), np.random.default_rng(0)
    for row, name in enumerate(ROWS):
        ratios = speed_ups(name)
        axes.plot(ratios, row + random.uniform(-0.2, 0.2, ratios.size), "C0o", ms=4, alpha=0.55)
        axes.vlines(np.exp(np.log(ratios).mean()), row - 0.36, row + 0.36, "k", linewidth=2)
    axes.axvline(1, color="C3", linewidth=1)
    axes.set(xscale="log", xlabel="times as fast as the fastest peer (bar: geometric mean)")
    ticks = [0.5, 1, 2, 5, 10, 20, 50]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks(range(len(ROWS)), ROWS.values())
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    with rc_context({"svg.hashsalt": "l1dist"}):
        figure.savefig(DOCS / "speed.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
