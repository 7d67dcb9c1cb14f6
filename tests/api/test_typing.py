"""What a type checker makes of a user's script."""

import inspect
import re
from pathlib import Path

from mypy import api

import l1dist

PREAMBLE = """import numpy as np, l1dist
A, b = np.eye(3), np.ones(3)
result = l1dist.lasso(A, b, 1.0)
"""
# The arguments of a good call, a keyword of the wrong type, and the name of what it returns.
SOLVE = 'tol="small"', "Result"
CALLS = {
    "basis_pursuit": ("A, b", *SOLVE),
    "bpdn": ("A, b, 0.1, method=l1dist.methods.ParNes()", *SOLVE),
    "bpdual": ("A, b, 1.0, lower=-b", *SOLVE),
    "constrained_lasso": ("[[1.0]], [2.0], 1.0", *SOLVE),
    "fused_lasso": ("b, 1.0", *SOLVE),
    "generalized_lasso": ("A, b, A, 1.0", *SOLVE),
    "homotopy": ("A, b", "positive=None", "Dataset"),
    "ingest": ('A, "A.zarr", b', 'overwrite="yes"', "str"),
    "l1l1": ("A, b, 1.0", *SOLVE),
    "lambda_max": ('"A.zarr", standardize=True', 'l2="1"', "float"),
    "lasso": ("A, b, 1.0, x0=result, bounds=(0, None), callback=lambda step: step.gap < 1", *SOLVE),
    "lasso_path": ("A, b, n_lams=5", 'coordinator="worker"', "Dataset"),
    "nnls": ("A, b", *SOLVE),
    "omp": ("A, b, n_nonzero=1", 'fit_intercept="no"', "Result"),
    "pagerank": ("A, [0]", 'alpha="high"', "PageRankResult"),
    "predict": ("result, A", "storage_options=3", "ndarray"),
    "reweighted_bp": ("A, b", *SOLVE),
    "select": ('A, b, "cv", loss="logistic"', *SOLVE),
    "spai": ("A, 0.1", 'tol="small"', ""),
    "spread": ("", "A=3.0", "Array"),
    "sweep": ('"spec.toml"', 'workers="2"', "Dataset"),
    "trend_filter": ("b, 1.0, order=2", *SOLVE),
}


def test_mypy_rejects_a_misspelt_keyword_and_a_wrong_type(tmp_path, monkeypatch):
    public = (name for name in l1dist.__all__ if inspect.isfunction(getattr(l1dist, name)))
    assert set(CALLS) == set(public)
    lines, expected = PREAMBLE.splitlines(), {}
    for name, (good, wrong, returned) in CALLS.items():
        for line, finding in [
            (f"reveal_type(l1dist.{name}({good or 'A'}))", f"note: Revealed type is .*{returned}"),
            (f"l1dist.{name}({good or 'A'}, cleint=None)", "error: Unexpected keyword argument"),
            (f"l1dist.{name}({', '.join(filter(None, [good, wrong]))})", "error: .*incompatible"),
        ]:
            lines.append(line)
            expected[len(lines)] = finding
    lines.append("l1dist.laso")
    expected[len(lines)] = "error: Module has no attribute"
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    monkeypatch.chdir(Path(l1dist.__file__).parents[1])
    report = api.run([str(script), "--follow-imports=silent", "--ignore-missing-imports"])[0]
    found = re.findall(r"script\.py:(\d+): (error: .*|note: Revealed .*)", report)
    assert [int(number) for number, _ in found] == list(expected), report
    for number, finding in found:
        assert re.match(expected[int(number)], finding), lines[int(number) - 1]
