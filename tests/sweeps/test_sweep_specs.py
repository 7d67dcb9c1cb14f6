"""Specifications as files and dicts, good and bad."""

import gzip
import json
import warnings

import numpy as np
import pytest
import xarray

import l1dist
from l1dist import InputError, sweep
from l1dist._cli import run

GOOD = {"problem": "nlcgs", "methods": ["fista"], "grid": {"n": 64, "density": 0.1}}
TEXT = """\
Problem = "nlcgs"  # é
METHODS = [{ Method = "fista" }]
[grid]
n = 64
density = 0.1
"""


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"repeat": 3}, "did you mean 'repeats'"),
        ({"problem": "nlcg"}, "did you mean 'nlcgs'"),
        ({"problem": "missing.csv"}, "no data file"),
        ({"problem": "no.such.module:f"}, "cannot import"),
        ({"problem": lambda size: None, "grid": {}}, "size"),
        ({"methods": ["fisto"]}, "did you mean 'fista'"),
        ({"methods": []}, "empty"),
        ({"methods": ["fista", "fista"]}, "two methods have the label"),
        ({"methods": [{"method": "fista", "lable": "f"}]}, "did you mean 'label'"),
        ({"methods": [{"method": "fista", "options": {"restar": 1}}]}, "did you mean 'restart'"),
        ({"methods": [{"method": "fista", "solve": "bpdn"}]}, "does not solve bpdn"),
        ({"methods": [{"method": "fista", "stop_at": "fista"}]}, "wait for each other"),
        ({"methods": ["gpsr", {"method": "fista", "stop_at": "gspr"}]}, "did you mean 'gpsr'"),
        ({"methods": [{"options": {"lam": 1}}], "grid": {"lam_ratio": [0.1]}}, "no effect"),
        ({"grid": {"densty": [0.1]}}, "did you mean 'density'"),
        ({"grid": {"n": []}}, "empty"),
        ({"grid": {"n": [64, 64.0]}}, "twice"),
        ({"grid": {"growth": [2.0, -1.0]}}, "growth"),
        ({"grid": {"repeats": 3}}, "before \\[grid\\]"),
        ({"cases": [{"n": 32}]}, "given twice"),
        ({"repeats": 0}, "at least 1"),
        ({"repeats": 10**15}, "limit"),
        ({"grid": {"n": range(10**30)}}, "limit"),
        ({"grid": {f"k{k}": list(range(100)) for k in range(20)}}, "limit"),
        ({"timeout": "soon"}, "timeout"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        sweep(GOOD | change, tmp_path / "cube.zarr")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TEXT.encode(), mtime=0),
    ],
    ids=["mark", "utf-16", "gzip"],
)
def test_a_file_gives_the_cube_of_the_dict(content, tmp_path):
    (tmp_path / "spec.toml").write_bytes(content)
    assert sweep(tmp_path / "spec.toml").objective.equals(sweep(GOOD).objective)


def test_bad_toml_names_its_line(tmp_path, capsys):
    (tmp_path / "spec.toml").write_text('problem = "nlcgs"\nmethods = fista\n')
    assert run(["sweep", str(tmp_path / "spec.toml"), "--out", str(tmp_path / "c.zarr")]) == 2
    assert "line 2" in capsys.readouterr().err


def test_a_cube_opens_in_xarray_and_refuses_another_specification(tmp_path):
    out = tmp_path / "cube.zarr"
    cube = sweep(GOOD, out)
    stored = xarray.open_zarr(out)
    assert stored.objective.values == cube.objective.values
    assert stored.attrs["specification"]["grid"] == GOOD["grid"]
    assert stored.attrs["versions"]["numpy"] == np.__version__
    with pytest.raises(InputError, match="differs in seed"):
        sweep(GOOD | {"seed": 1}, out)
    assert sweep(GOOD | {"seed": 0}, out).identical(cube)  # times too, so nothing ran
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "mine.txt").write_text("keep")
    with pytest.raises(InputError, match="not a Zarr store"):
        sweep(GOOD, tmp_path / "notes")
    assert [path.name for path in (tmp_path / "notes").iterdir()] == ["mine.txt"]


def test_a_data_file_and_a_solver_beside_the_specification(tmp_path, client, capsys):
    table = np.random.default_rng(0).standard_normal((20, 4))
    np.savetxt(tmp_path / "data.csv", table, delimiter=",", header="u,v,w,z", comments="")
    (tmp_path / "mine.py").write_text("def lazy(A, b, lam):\n    return 0 * A[0]\n")
    (tmp_path / "spec.toml").write_text(
        'problem = "data.csv"\nread = { target = "z" }\nmethods = ["auto", "mine:lazy"]\n'
        "[grid]\nlam = [0.5, 1000]\n"
    )
    out, address = str(tmp_path / "cube.zarr"), client.scheduler.address
    command = ["sweep", str(tmp_path / "spec.toml"), "--out", out, "--scheduler", address, "--json"]
    assert run(command) == 1
    assert json.loads(capsys.readouterr().out)["statuses"] == {"optimal": 3, "uncertified": 1}
    direct = l1dist.lasso(table[:, :3], table[:, 3], 0.5)
    assert xarray.open_zarr(out).objective.values[0, 0, 0] == pytest.approx(direct.objective)
    np.savetxt(tmp_path / "data.csv", 2 * table, delimiter=",", header="u,v,w,z", comments="")
    assert run(command) == 2
    assert "data_sha256" in capsys.readouterr().err


def test_a_matrix_store_is_a_problem(tmp_path):
    made = l1dist.problems.nlcgs(n=64, density=0.1)
    l1dist.ingest(made.A, tmp_path / "A.zarr", b=made.b)
    cube = sweep({"problem": tmp_path / "A.zarr", "methods": ["auto"], "grid": {"lam": made.lam}})
    assert cube.objective.item() == pytest.approx(l1dist.lasso(made.A, made.b, made.lam).objective)


def test_resuming_warns_of_an_edited_problem_file(tmp_path):
    source = tmp_path / "mine.py"
    source.write_text("def make():\n    return [[1.0]], [2.0]\n")
    spec = {"problem": f"{source}:make", "methods": ["auto"], "grid": {"lam": 1}}
    sweep(spec, tmp_path / "cube.zarr")
    with warnings.catch_warnings(action="error", category=UserWarning):
        sweep(spec, tmp_path / "cube.zarr")
    source.write_text("def make():\n    return [[1.0]], [30.0]\n")
    with pytest.warns(UserWarning, match=r"mine\.py has been edited"):
        assert sweep(spec, tmp_path / "cube.zarr").objective.item() == pytest.approx(1.5)
