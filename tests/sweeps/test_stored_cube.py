"""A cube of format 1 opens, reports and resumes for good."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import l1dist
from l1dist._cli import run

CUBE = Path(__file__).parents[1] / "format-1" / "cube.zarr"
OBJECTIVES = [3.125, 4.625]  # of the soft-thresholded b; the second cell is stored as pending


def identity():  # the cube knows it by this name and module
    return np.eye(3), np.array([3.0, -1.0, 0.5])


SPEC = {"problem": identity, "methods": ["auto"], "grid": {"lam": [1.0, 2.0]}}


def test_it_opens_whole(tmp_path):
    cube = xr.open_zarr(CUBE).load()
    assert cube.status.values.ravel().tolist() == ["optimal", "pending"]
    np.testing.assert_allclose(cube.objective.values.ravel(), [OBJECTIVES[0], np.nan])
    assert run(["report", str(CUBE), "--out", str(tmp_path / "report.html")]) == 0


@pytest.mark.filterwarnings("ignore:.*begun with other versions")
def test_it_resumes_and_keeps_its_finished_cell(tmp_path):
    cube = l1dist.sweep(SPEC, shutil.copytree(CUBE, tmp_path / "cube.zarr"), client=False)
    np.testing.assert_allclose(cube.objective.values.ravel(), OBJECTIVES)
    assert cube.solved.all()
    assert cube.seconds.values.flat[0] == xr.open_zarr(CUBE).seconds.values.flat[0]
