"""A cube as one HTML page, with no script and nothing to fetch."""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from typing import Any

import numpy as np

from l1dist._sweeps import figures
from l1dist._sweeps.judging import RECOVERED

_MAX_ROWS = 300
_FIRST = ("cpu_seconds", "products", "iterations", "rel_error", "sq_rel_error", "nnz", "gap")
_NOT_AVERAGED = ("status", "message", "seed", "converged")

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2026; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2rem; border-bottom: 1px solid #d8dce2 }
svg { max-width: 100%; height: auto }
.table { overflow: auto; max-height: 32rem; margin: .5rem 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #e8eaee }
th { position: sticky; top: 0; background: #f1f3f6 }
.text { text-align: left }
summary { cursor: pointer; font-weight: 600 }
pre { background: #f6f7f9; padding: 1rem; overflow: auto }
"""


def page(cube: Any, name: str) -> str:
    specification = cube.attrs["specification"]
    title = escape(str(specification.get("title", name)))
    sizes = " × ".join(f"{key} ({cube.sizes[key]})" for key in cube.status.dims)
    pending = int((cube.status == "pending").sum())
    state = f"{int(cube.solved.sum()):,} of {cube.status.size:,} cells solved"
    state += f", and {pending:,} still pending" if pending else ""
    parts = [f"<h1>{title}</h1>", f"<p>{escape(sizes)}: {state}.</p>", _overview(cube)]
    if svg := figures.profiles(cube):
        parts += [
            "<h2>Performance profiles</h2><p>The share of problems that a method solved within a "
            "factor of the best method's cost (Dolan and Moré). Higher is better.</p>",
            svg,
        ]
    if svg := figures.recovery_curves(cube):
        note = f"A signal is recovered if the relative error is at most {RECOVERED:g}."
        parts += [f"<h2>Recovery</h2><p>{note}</p>", svg]
    record = {key: cube.attrs[key] for key in ("specification", "versions", "threads")}
    parts += [
        "<h2>Means</h2><p>Over the repeats that gave an answer, solved or not.</p>",
        *_means(cube),
        "<h2>Failures</h2>",
        _failures(cube),
        "<h2>Specification and versions</h2><details><summary>Show</summary>",
        f"<pre>{escape(json.dumps(record, indent=2, ensure_ascii=False))}</pre></details>",
    ]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{title}</title><style>{_CSS}</style>"
    )
    body = "\n".join(parts)
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'


def _overview(cube: Any) -> str:
    fastest = figures.performance_ratios(cube, "cpu_seconds") == 1
    rows = []
    for method, label in enumerate(cube.method.values):
        own = cube.isel(method=method)
        counts = Counter(own.status.values.flat).most_common()
        share = f"{fastest[:, method].mean():.0%}" if fastest.size else np.nan
        totals = int(own.solved.sum()), share, float(own.cpu_seconds.sum())
        rows.append([label, *totals, ", ".join(f"{count} {status}" for status, count in counts)])
    return _table(["method", "solved", "fastest on", "CPU seconds", "statuses"], rows, len(rows))


def _means(cube: Any) -> Iterable[str]:
    rest = sorted(set(cube.data_vars) - {*_FIRST, *_NOT_AVERAGED})
    names = [name for name in (*_FIRST, *rest) if name in cube and cube[name].notnull().any()]
    axes = list(cube.status.dims[:-2])
    for name in names:
        means = cube[name].where(cube.status != "pending").mean("repeat").values
        rows = (
            [*_labels(cube, axes, index), *means[index]] for index in np.ndindex(means.shape[:-1])
        )
        table = _table([*axes, *cube.method.values], rows, means[..., 0].size)
        opened = " open" if name in ("cpu_seconds", "rel_error") else ""
        yield f"<details{opened}><summary>{escape(name)}</summary>{table}</details>"


def _failures(cube: Any) -> str:
    status, message = cube.status.values, cube.message.values
    failed = np.argwhere(~cube.solved.values & (status != "pending"))
    if not failed.size:
        return "<p>None.</p>"
    axes = list(cube.status.dims)
    rows = ([*_labels(cube, axes, at), status[at], message[at]] for at in map(tuple, failed))
    return _table([*axes, "status", "message"], rows, len(failed))


def _labels(cube: Any, axes: Sequence[str], index: Sequence[int]) -> list[str]:
    return [str(cube.indexes[axis][k]) for axis, k in zip(axes, index, strict=True)]


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]], count: int) -> str:
    shown = list(islice(rows, _MAX_ROWS))
    kinds = [' class="text"' if isinstance(value, str) else "" for value in shown[0]]

    def line(tag: str, values: Sequence[Any]) -> str:
        cells = zip(kinds, map(_text, values), strict=True)
        return "<tr>" + "".join(f"<{tag}{kind}>{text}</{tag}>" for kind, text in cells) + "</tr>"

    body = "\n".join([line("th", header), *(line("td", row) for row in shown)])
    note = f"<p>The first {_MAX_ROWS} of {count:,} rows.</p>" if count > _MAX_ROWS else ""
    return f'<div class="table"><table>{body}</table></div>{note}'


def _text(value: Any) -> str:
    if isinstance(value, str):
        return escape(value)
    if np.isnan(value):
        return "–"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
