"""Figures of results and paths. Each function draws on `ax`, or on new axes, and returns them."""

from typing import Any

import numpy as np

from l1dist._core.result import Result
from l1dist._errors import InputError

__all__ = ["convergence", "genome", "pareto", "path", "selection", "solution"]

_LABELLED = 10
_BESIDE = {"xytext": (4, 3), "textcoords": "offset points", "fontsize": 8, "parse_math": False}


def _axes(ax: Any, xlabel: str, ylabel: str) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 4.2), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _lam_axis(ax: Any, lams: Any) -> None:
    """λ falls from left to right, on a logarithmic scale that makes room for 0."""
    positive = lams[lams > 0]
    if positive.size == lams.size:
        ax.set_xscale("log")
    elif positive.size:
        ax.set_xscale("symlog", linthresh=positive.min())
    ax.margins(x=0.01)
    ax.xaxis.set_inverted(True)


def _drawn(x: Any) -> Any:
    """Real coefficients as they are; the moduli of complex ones, and the norms of joint rows."""
    return np.linalg.norm(x, axis=1) if x.ndim > 1 else np.abs(x) if x.dtype.kind == "c" else x


def _room_for_names(result: Result) -> list[int]:
    """The largest coefficients, less those whose name would be written over a larger one's."""
    x, support, named = _drawn(result.x), result.support, list[int]()
    width, height = x.size / 8, np.ptp(np.r_[0, x[support]]) / 20
    for j in support[np.argsort(-np.abs(x[support]))[:_LABELLED]]:
        if all(abs(j - k) > width or abs(x[j] - x[k]) > height for k in named):
            named.append(j)
    return named


def solution(result: Result, *, truth: Any = None, ax: Any = None) -> Any:
    """The nonzero coefficients as stems, the largest by name, beside the true signal if given."""
    ax, support = _axes(ax, "column", "coefficient"), result.support
    x, values = _drawn(result.x), _drawn(result.x)[support]
    ax.hlines(0, -0.5, x.size - 0.5, color="0.6", linewidth=0.8)
    ax.vlines(support, 0, values, linewidth=1)
    ax.plot(support, values, "o", markersize=3.5, label="solution")
    if truth is not None:
        spikes = np.flatnonzero(truth := _drawn(np.asarray(truth)))
        ax.plot(
            spikes, np.asarray(truth)[spikes], "o", fillstyle="none", markersize=8, label="truth"
        )
        ax.legend(frameon=False)
    if result.feature_names is not None:
        for j in _room_for_names(result):
            ax.annotate(str(result.feature_names[j]), (j, x[j]), **_BESIDE)
    ax.set_title(
        f"{support.size} of {len(result.x)} coefficients are nonzero; gap {result.gap:.0e}"
    )
    return ax


def genome(result: Result, *, ax: Any = None) -> Any:
    """The effects of a fit to genotypes along the chromosomes, the largest by name."""
    if result.variants is None or result.feature_names is None:
        raise InputError("this result is not of genotypes; `solution` draws any")
    ax, support = _axes(ax, "chromosome", "effect of a copy of A1"), result.support
    chromosomes, positions = result.variants["chromosome"], result.variants["position"]
    places, start, ticks = np.zeros(positions.size), 0.0, {}
    for k, name in enumerate(dict.fromkeys(chromosomes)):
        own = np.flatnonzero(chromosomes == name)
        along = positions[own].clip(0) if np.ptp(positions[own]) else np.arange(own.size)
        places[own], length = start + along - along.min(), np.ptp(along) + 1.0
        ax.axvspan(start, start + length, color="0.94" if k % 2 else "none", linewidth=0)
        ticks[name], start = start + length / 2, start + length
    ax.set_xticks([*ticks.values()], [*ticks], fontsize=7)
    ax.set_xlim(0, start)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.vlines(places[support], 0, _drawn(result.x)[support], linewidth=0.8)
    ax.plot(places[support], _drawn(result.x)[support], "o", markersize=2.5)
    for j in _room_for_names(result):
        ax.annotate(
            str(result.feature_names[j]), (places[j], _drawn(result.x[j : j + 1])[0]), **_BESIDE
        )
    ax.set_title(f"{support.size} of {len(result.x)} variants have an effect; gap {result.gap:.0e}")
    return ax


def path(dataset: Any, *, ax: Any = None) -> Any:
    """Each coefficient against λ, the largest in colour and by name. Give it one target."""
    if "target" in dataset["gap"].dims:
        raise InputError("this path has several targets; choose one with .sel(target=...)")
    dataset = dataset.sortby("lam", ascending=False)
    ax, lams, x = _axes(ax, "λ", "coefficient"), dataset["lam"].values, dataset["x"].values
    x = _drawn(x.reshape(-1, *x.shape[2:])).reshape(x.shape[:2])
    names = dataset["feature_name" if "feature_name" in dataset.coords else "feature"].values
    order = np.argsort(-np.abs(x).max(axis=0, initial=0))
    ax.plot(lams, x[:, order[_LABELLED:]], color="0.75", linewidth=0.6)
    lines = ax.plot(lams, x[:, order[:_LABELLED]], linewidth=1.5)
    if lines:
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False, "fontsize": 8}
        legend = ax.legend(lines, ["column"] * len(lines), **place)
        for text, name in zip(legend.get_texts(), names[order], strict=False):
            text.set(text=str(name), parse_math=False)
    _lam_axis(ax, lams)
    ax.set_title(f"{x.shape[1]} columns enter; largest gap {float(dataset['gap'].max()):.0e}")
    return ax


def selection(result: Result, *, ax: Any = None) -> Any:
    """The curve by which `select` chose λ, with one standard error for cross-validation."""
    if "selection" not in result.extras:
        raise InputError("this result has no selection curve; `select` makes one")
    curve = result.extras["selection"]
    rule, lams, values = curve.attrs["rule"], curve["lam"].values, curve["criterion"].values
    label = {"dp": "residual norm", "mdp": "residual norm after debiasing"}.get(rule, rule.upper())
    error = "mean squared error" if result.loss == "squared" else "deviance"
    ax = _axes(ax, "λ", f"held-out {error}" if "standard_error" in curve else label)
    ax.plot(lams, values)
    if "standard_error" in curve:
        spread = curve["standard_error"].values
        ax.fill_between(lams, values - spread, values + spread, alpha=0.2, linewidth=0)
    if "standard_error" in curve and values.max() > 10 * (values - spread).min() > 0:
        ax.set_yscale("log")  # else the minimum is lost in a flat tail
    ax.axvline(result.lam, color="C1", linestyle="--")
    _lam_axis(ax, lams)
    ax.set_title(f"{rule} chooses λ = {result.lam:.4g}, with {result.support.size} nonzeros")
    return ax


def pareto(source: Any, *, ax: Any = None) -> Any:
    """‖Ax − b‖ against ‖x‖₁: along a path, or at the points that ParNes or SPGL1 visited."""
    if not isinstance(source, Result):
        norms, residuals, style = abs(source["x"]).sum("feature"), source["residual_norm"], "-"
    elif "pareto" in source.extras:
        norms, residuals, style = (
            *map(source.extras["pareto"].get, ("tau", "residual_norm")),
            "o-",
        )
    else:
        raise InputError(
            "this result has no Pareto curve; use method 'parnes' or 'spgl1', or a path"
        )
    ax = _axes(ax, "‖x‖₁", "‖Ax − b‖")
    ax.plot(norms, residuals, style)
    ax.set_ylim(bottom=0)
    ax.set_title("Pareto curve")
    return ax


def convergence(*results: Result, against: str = "products", ax: Any = None) -> Any:
    """The gap of runs made with `history=True`, against "products", "iteration" or "seconds".

    Where an iterate exceeds its constraint by more than its gap, that excess is shown.
    """
    ax = _axes(ax, against, "relative gap")
    for result in results:
        if result.history is None or against not in result.history:
            raise InputError(f"this result has no history of {against!r}; solve with history=True")
        gaps = np.maximum(result.history["gap"], result.history["infeasibility"]).clip(1e-16)
        costs = result.history[against]
        ax.semilogy(costs, gaps, "o-" if gaps.size < 30 else "-", label=result.method)
    ax.legend(frameon=False)
    ax.set_title("Convergence")
    return ax
