from pathlib import Path

import pytest

from l1dist._files.outputs import replacing


def test_a_folder_survives_a_swap_that_fails(tmp_path):
    target = tmp_path / "result.zarr"
    target.mkdir()
    Path(target, "zarr.json").write_text("old")
    with pytest.raises(FileNotFoundError), replacing(target):
        pass  # no draft is written, so the last step of the swap fails
    assert Path(target, "zarr.json").read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]
