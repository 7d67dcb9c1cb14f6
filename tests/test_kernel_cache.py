"""When kernels are compiled, and what their cache on disk may and may not do."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import l1dist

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


def test_a_cache_that_cannot_be_written_is_done_without(installed):
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert output_of(quota + CALL, installed) == ["2", "0"]
    assert not list((installed / "cache").rglob("*.nbc"))
