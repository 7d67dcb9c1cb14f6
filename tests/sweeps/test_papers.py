"""Each paper's experiments, at their quick size."""

import pytest
from click.testing import CliRunner

from l1dist import sweep
from l1dist._sweeps.grid import Grid
from l1dist._sweeps.spec import load_spec
from l1dist._sweeps.variables import NO_ANSWER
from pipelines.papers import asp_figures, reproduce
from pipelines.papers.tables import TABLES

SPECS = {path.stem: path for path in sorted(reproduce.PAPERS.glob("*.toml"))}


@pytest.mark.parametrize("name", SPECS)
def test_a_specification_runs_and_gives_its_tables(name):
    load_spec(SPECS[name])
    cube = sweep(SPECS[name], quick=True, client=False)
    assert not cube.status.isin([*NO_ANSWER, "uncertified"]).any(), set(cube.message.values.flat)
    assert cube.solved.mean() > 0.5
    tables = list(TABLES[name](cube))
    assert tables and all(table.count("\n| ") >= 4 for table in tables)


def test_the_full_grids_have_the_papers_runs():
    assert [Grid(load_spec(SPECS[name])).rows for name in ("nlcgs", "bcda")] == [750, 60]


def test_reproduce_leaves_a_cube_and_a_report_and_resumes(tmp_path):
    arguments = ["parnes_table1", "--out", tmp_path, "--quick", "--workers", "0", "--repeats", "2"]
    first, again = (CliRunner().invoke(reproduce.main, arguments) for _ in range(2))
    assert first.exit_code == 0 and "(37)" in first.stdout and first.stdout == again.stdout
    assert {path.suffix for path in tmp_path.glob("parnes_table1-quick-2.*")} == {".zarr", ".html"}


def test_the_figures_of_friedlander_and_saunders(tmp_path):
    (tmp_path / "web.txt").write_text("0 1\n1 2\n2 0\n3 0\n")
    arguments = ["--out", tmp_path, "--quick", "--graph", tmp_path / "web.txt", "--page", "0"]
    outcome = CliRunner().invoke(asp_figures.main, arguments, catch_exceptions=False)
    assert "3 nonzeros in the exact solution" in outcome.stdout
    assert len(list(tmp_path.glob("asp_figure*.png"))) == 3
