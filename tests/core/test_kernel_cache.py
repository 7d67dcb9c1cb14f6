"""When kernels are compiled, and what their cache on disk may and may not do."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import l1dist
from l1dist import _cli
from l1dist._execution.progress import Progress
from l1dist._kernels import jit

CALLEE = """
from l1dist._kernels.jit import kernel

@kernel
def constant():
    return {}
"""
CALLER = """
from l1dist._kernels.callee import constant
from l1dist._kernels.jit import kernel

@kernel
def doubled():
    return 2 * constant()
"""
CALL = """
from l1dist._kernels.caller import doubled
print(doubled(), sum(doubled.compiled.stats.cache_hits.values()))
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the package, with a kernel that calls one in another file."""
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(l1dist.__file__).parent, tmp_path / "l1dist", ignore=skipped)
    (tmp_path / "l1dist/_kernels/callee.py").write_text(CALLEE.format(1))
    (tmp_path / "l1dist/_kernels/caller.py").write_text(CALLER)
    return tmp_path


def output_of(program, folder):
    settings = {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")}
    environment = {**os.environ, **settings, "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, "-c", program]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()


def test_neither_an_upgrade_nor_a_damaged_cache_runs_stale_code(installed):
    assert output_of(CALL, installed) == ["2", "0"]
    assert output_of(CALL, installed) == ["2", "1"]
    (installed / "l1dist/_kernels/callee.py").write_text(CALLEE.format(5))
    assert output_of(CALL, installed) == ["10", "0"]
    for index in (installed / "cache").rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:40])
    assert output_of(CALL, installed) == ["10", "0"]


def test_code_that_a_race_filed_under_other_types_is_not_run(installed):
    (installed / "summing.py").write_text(
        "from l1dist._kernels.jit import kernel\n@kernel\ndef total(x): return x[0] + x[1]"
    )
    call = "from summing import total; import numpy; x = numpy.arange(4); print({})"
    assert output_of(call.format("total(x), total(x[::2])"), installed) == ["1", "2"]
    contiguous, strided = sorted((installed / "cache").rglob("*.nbc"))
    shutil.copy(contiguous, strided)
    assert output_of(call.format("total(x[::2])"), installed) == ["2"]


def test_a_cache_that_cannot_be_written_is_done_without(installed):
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert output_of(quota + CALL, installed) == ["2", "0"]
    assert not list((installed / "cache").rglob("*.nbc"))


SMALL_JOB = """
import sys
from l1dist._cli import main
sys.argv = ["l1dist", "solve", "table.csv", "--target", "y", "--select", "cv", "--fit-intercept"]
try:
    main()
finally:
    print("numba" in sys.modules)
"""


def test_a_small_table_needs_no_compiler(installed):
    table = pd.DataFrame(
        np.random.default_rng(0).standard_normal((200, 8)), columns=list("abcdefgy")
    )
    table.assign(y=table.y + table.a).to_csv(installed / "table.csv", index=False)
    printed = output_of(SMALL_JOB, installed)
    assert "a" in printed and printed[-1] == "False"


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
def test_kernels_give_the_same_compiled_or_not(form, dtype, monkeypatch):
    random = np.random.default_rng(0)
    X = form(random.integers(-120, 120, (30, 40)).astype(dtype) * (random.random((30, 40)) < 0.6))
    y, weights = random.standard_normal(30), random.uniform(0, 2, 30)

    def answers():
        options = {"fit_intercept": True, "standardize": True, "sample_weight": weights}
        lasso = l1dist.lasso(X, y, lam_ratio=0.2, **options)
        return [*lasso.x, lasso.intercept, *l1dist.lasso_path(X, y, n_lams=3).objective.values]

    monkeypatch.setattr(jit.INTERPRETER, "seconds_left", 0.0)
    compiled, ran = answers(), []

    def uncompiled(kernel, *arguments):
        ran.append(kernel)
        return jit.INTERPRETER.run(kernel.uncompiled or kernel.compiled, arguments)

    monkeypatch.setattr(jit.Kernel, "__call__", uncompiled)
    np.testing.assert_allclose(answers(), compiled, rtol=1e-6, atol=1e-12)
    assert ran and all(kernel.uncompiled for kernel in ran)


def test_a_long_compilation_is_mentioned_once_and_left_out_of_estimates(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(jit.COMPILATION, "watcher", _cli._mention_compilation)
    monkeypatch.setattr(jit.COMPILATION, "_finished", 0.0)
    progress = Progress("path", 4, shown=True)
    for seconds in 1, 20, 20:
        jit.COMPILATION.step(+1)
        now[0] += seconds
        jit.COMPILATION.step(-1)
    now[0] += 2
    progress.advance()
    progress.close()
    said = capsys.readouterr().err
    assert said.count("compiling") == 1 and "43 s, 25% done, about 6 s left" in said
