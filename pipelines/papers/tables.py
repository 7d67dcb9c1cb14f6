"""Markdown tables from the cubes of specs/*.toml. A cell reads "ours (the paper's)"."""

import math
import tomllib
from functools import partial
from pathlib import Path

import numpy as np

from l1dist._sweeps.figures import performance_ratios, recovery_rate

PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))


def markdown(caption, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return f"{caption}\n\n" + "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def number(value):
    value = float(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "DNC"
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"


def beside(ours, theirs):
    return f"{number(ours)} ({number(theirs)})"


def pick(cube, **labels):
    """`sel`, whose own keyword `method` would hide the dimension."""
    return cube.sel(labels)


def means(cube):
    return cube.drop_vars(["status", "message"]).mean("repeat")


def at(printed, keys, key):
    """The paper's figure for `key`; none where a quick size has left the paper's grid."""
    return printed[keys.index(key)] if key in keys and printed else math.nan


def ranking(cube, caption="All methods", methods=None):
    """Two points of each performance profile."""
    cube = cube if methods is None else pick(cube, method=methods)
    times, products = (performance_ratios(cube, cost) for cost in ("cpu_seconds", "products"))
    rows = []
    for k, method in enumerate(cube.method.values):
        own = pick(cube, method=method)
        shares = own.solved, times[:, k] == 1, times[:, k] <= 2, products[:, k] == 1
        costs = own.cpu_seconds, own.products, own.iterations
        percentages = [f"{float(share.mean()):.1%}" for share in shares]
        rows.append([method, *percentages, *(number(cost.mean()) for cost in costs)])
    header = ["method", "solved", "fastest", "within 2x", "fewest products"]
    return markdown(caption, [*header, "mean CPU s", "mean products", "mean iterations"], rows)


def nlcgs(cube):
    errors, densities = means(cube).sq_rel_error, [0.00625, 0.0125, 0.025, 0.05, 0.1]
    rows = []
    for family in cube.family.values:
        for n in cube.n.values:
            printed = PUBLISHED["nlcgs"][family].get(str(n))
            ours = pick(errors, family=family, n=n, method="vf-nlcgs").values
            theirs = [at(printed, densities, density) for density in cube.density.values]
            worst = max(ours / theirs - 1, key=abs)
            rows.append(
                [
                    family,
                    n,
                    *map(beside, ours, theirs),
                    "–" if math.isnan(worst) else f"{worst:+.0%}",
                ]
            )
    header = ["family", "n", *(f"{each:.3%}" for each in cube.density.values), "largest difference"]
    yield markdown("Squared relative error of VF-NLCGS, by density", header, rows)
    caption = "Figure 2. In the paper VF-NLCGS is fastest on 85.3%"
    yield ranking(cube, caption, ["nlcgs", "vf-nlcgs"])
    caption = "Figure 3. In the paper VF-NLCGS is fastest on 74.9%, and FPC-AS within 2x on 92.6%"
    yield ranking(cube, caption, ["sparsa", "vf-nlcgs", "fpc-as"])


def nlcgs_figure1(cube):
    fixed = [label for label in cube.method.values if label != "adaptive"]
    yield ranking(cube, "Left. In the paper a larger c is slower", fixed)
    caption = "Right. In the paper the adaptive c is fastest on 85%"
    yield ranking(cube, caption, ["adaptive", "c = 1.1"])


def bcda(cube):
    mean = means(cube)
    keys = [(family, density) for family in ("P1", "P2") for density in (0.01, 0.02, 0.03)]
    run = [(family, density) for family, density in keys if density in cube.density]
    for name, caption in (("sq_rel_error", "Squared relative error"), ("nnz", "Nonzeros")):
        rows = []
        for method, printed in PUBLISHED["bcda"][name].items():
            ours = [pick(mean[name], method=method, family=f, density=d) for f, d in run]
            rows.append([method, *map(beside, ours, [at(printed, keys, key) for key in run])])
        yield markdown(caption, ["method", *(f"{f}, {d:.0%}" for f, d in run)], rows)
    yield ranking(cube.sel(family="P1"), "P1. In the paper FAST-BCDA beats SpaRSA and FPC-AS")
    yield ranking(cube.sel(family="P2"), "P2. In the paper FAST-2CDA-acc is fastest")


def bcda_figure1(cube):
    for size, best in (("1CDA", "1e-4"), ("2CDA", "1e-5")):
        labels = [label for label in cube.method.values if label.startswith(size)]
        caption = f"FAST-{size}. In the paper 1e-1 and 1e-2 have failures, and {best} is best"
        yield ranking(cube, caption, labels)


def _products(cube):
    """The mean count; infinite if a repeat was not solved, and missing if one gave no answer."""
    return cube.products.where(cube.solved | cube.products.isnull(), np.inf).mean(
        "repeat", skipna=False
    )


def _products_caption(cube):
    limit = cube.attrs["specification"].get("max_products")
    note = f". DNC: not matched within {limit:,} (the paper: 20,000)" if limit else ""
    return f"Products with A or Aᵀ{note}"


def parnes_products(table, axis, keys, cube):
    counts, run = _products(cube), [key for key in keys if key in cube[axis]]
    rows = [
        [method, *(beside(counts.sel({"method": method, axis: k}), at(row, keys, k)) for k in run)]
        for method, row in PUBLISHED["parnes"][table].items()
        if method in cube.method
    ]
    yield markdown(_products_caption(cube), ["method", *(f"{axis} = {k}" for k in run)], rows)


def parnes_image(cube):
    counts, rows = _products(cube), []
    for method in (name for name in PUBLISHED["parnes"]["table5"] if name in cube.method):
        rows.append([method])
        for case in cube.case.values:
            median = np.median(PUBLISHED["parnes"][case][method])
            rows[-1].append(beside(pick(counts, method=method, case=case), median))
    caption = f"{_products_caption(cube)}. For the paper, the median of its five runs"
    yield markdown(caption, ["method", *cube.case.values], rows)


def pdasc_table1(cube):
    spec = tomllib.loads((Path(__file__).parent / "specs/pdasc_table1.toml").read_text("utf-8"))
    keys, rows = [case["label"] for case in spec["cases"]], []
    for case in cube.case.values:
        for rule, printed in PUBLISHED["pdasc"]["table1"].items():
            own = pick(cube, case=case, method=rule)
            mean = means(own.where(own.solved))
            mean["error"] = mean.debiased_rel_error if rule == "MDP" else mean.rel_error
            cells = [beside(mean[name], at(row, keys, case)) for name, row in printed.items()]
            rows.append([case, rule, f"{int(own.solved.sum())} of {own.solved.size}", *cells])
    header = ["case", "rule", "met", "relative error", "false nonzeros", "missed", "λ"]
    yield markdown("Means where the rule was met; MDP's error is after debiasing", header, rows)


def _pdasc_rows(cube, table, names):
    mean = means(cube)
    for method, printed in PUBLISHED["pdasc"][table].items():
        own = pick(mean, method=method)
        refitted = [f"debiased_{name}" if f"debiased_{name}" in own else name for name in names]
        ours = [own[name] for name in (refitted if method == "MDP" else names)]
        yield [method, f"{float(own.solved):.0%}", *map(beside, ours, printed)]


def pdasc_tables2_4(cube):
    names = ["cpu_seconds", "rel_error", "max_error", "debiased_rel_error", "debiased_max_error"]
    header = ["method", "solved", "CPU s", "ℓ₂ error", "ℓ∞ error", "ℓ₂, debiased", "ℓ∞, debiased"]
    for case in cube.case.values:
        yield markdown(f"Table {case}", header, _pdasc_rows(cube.sel(case=case), case, names))


def pdasc_psnr(table, cube):
    rows = _pdasc_rows(cube, table, ["cpu_seconds", "psnr", "lam_used"])
    yield markdown(f"Table {table}", ["method", "solved", "CPU s", "PSNR", "λ"], rows)


def asp_table5_1(cube):
    mean, rows = means(cube), []
    for name in sorted(cube["name"].values):
        dual, path = (pick(mean, name=name, method=method) for method in ("bpdual", "homotopy"))
        ours = [dual.iterations, dual.trimmed, path.iterations]
        ours += [dual.significant, dual.nnz, dual.residual_norm, dual.condition]
        statuses = ", ".join(dict.fromkeys(cube.status.sel(name=name).values.flat))
        rows.append([name, *map(beside, ours, PUBLISHED["asp"][name]), statuses])
    header = ["problem", "bpdual iterations", "trimmed", "homotopy iterations", "99.9% of ‖x‖₁"]
    yield markdown("Table 5.1", [*header, "support", "‖r‖", "cond", "status"], rows)


def asp_figure6_1(cube):
    rate, rows = recovery_rate(cube), []
    steps = cube.iterations.where(cube.recovered == 1).mean("repeat")
    for k in cube.k.values:
        for method in cube.method.values:
            shares = pick(rate, k=k, method=method)
            least = [shares.m.where(shares >= share).min() for share in (0.5, 0.95)]
            last = pick(steps, k=k, method=method)[-1]
            rows.append([k, method, *map(number, [*least, last])])
    header = ["k", "method", "least m for 50%", "least m for 95%", "iterations at the largest m"]
    caption = "Recovery. In the paper BP needs fewer rows, and as few iterations where both succeed"
    yield markdown(caption, header, rows)


def asp_figure8_1(cube):
    rate, cost = recovery_rate(cube), cube.products.where(cube.recovered == 1).mean("repeat")
    rows = []
    for k in cube.k.values:
        shares = [f"{share:.0%}" for share in rate.sel(k=k).values]
        rows.append([k, *shares, *map(number, cost.sel(k=k).values)])
    header = [f"{method} {what}" for what in ("rate", "products") for method in cube.method.values]
    caption = "In the paper reweighting recovers more, and RW-HT saves products on hard problems"
    yield markdown(caption, ["k", *header], rows)


_DECIBELS = [20, 40, 60, 80, 100]
TABLES = {
    "nlcgs": nlcgs,
    "nlcgs_figure1": nlcgs_figure1,
    "bcda": bcda,
    "bcda_figure1": bcda_figure1,
    "parnes_table1": partial(parnes_products, "table1", "m", [100, 200, 400]),
    "parnes_table3": partial(parnes_products, "table3", "db", _DECIBELS),
    "parnes_table4": partial(parnes_products, "table4", "db", _DECIBELS),
    "parnes_tables5_6": parnes_image,
    "pdasc_table1": pdasc_table1,
    "pdasc_tables2_4": pdasc_tables2_4,
    "pdasc_table5": partial(pdasc_psnr, "V"),
    "pdasc_table6": partial(pdasc_psnr, "VI"),
    "asp_table5_1": asp_table5_1,
    "asp_figure6_1": asp_figure6_1,
    "asp_figure8_1": asp_figure8_1,
}
"""By specification: the function that yields its tables from its cube."""
