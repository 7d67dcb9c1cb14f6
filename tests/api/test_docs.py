"""The manual's examples, the docstrings' examples and the notebooks all run."""

import doctest
import os
import pkgutil
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import l1dist

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=lambda page: page.name)
def test_examples_of_a_page(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(python_blocks(page)), encoding="utf-8")
    environment = {**os.environ, "MPLBACKEND": "agg"}
    ended = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    assert "ConvergenceWarning" not in ended.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = re.findall(r"^ *(python3 -m venv .*pytest.*)$", PAGES[0].read_text("utf-8"), re.M)
    assert command in (ROOT / ".ci/run").read_text()


def test_docstring_examples():
    names = [module.name for module in pkgutil.walk_packages(l1dist.__path__, "l1dist.")]
    outcomes = [doctest.testmod(import_module(name)) for name in names]
    assert sum(outcome.attempted for outcome in outcomes) > 100
    assert not sum(outcome.failed for outcome in outcomes)


@pytest.mark.parametrize(
    "notebook", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)
def test_notebook(notebook, tmp_path):
    import nbclient
    import nbformat

    content = nbformat.read(notebook, 4)
    nbclient.execute(content, cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in content.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_type_checkers_see_every_public_name():
    source = Path(l1dist.__file__).read_text(encoding="utf-8")
    declared = re.findall(r"from l1dist\.(\S+) import (\w+) as \2\n", source)
    assert {name: home for home, name in declared} == l1dist._HOMES
