"""A cube on an S3 server on this machine."""

import xarray

from l1dist import sweep
from pipelines.harness.local_s3 import LocalS3


def test_a_cube_at_a_url_is_written_with_the_storage_options(tmp_path, monkeypatch):
    spec = {"problem": "nlcgs", "methods": ["auto"], "grid": {"n": 64, "density": 0.1}}
    (tmp_path / "bucket").mkdir()
    with LocalS3(tmp_path) as server:
        # A client that lost its options would still come nowhere but here, to the wrong bucket.
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"{server.endpoint}/unasked")
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.setenv(name, "dummy")
        cube = sweep(spec, "s3://bucket/cube.zarr", client=False, storage_options=server.options)
    assert cube.solved.all()
    assert xarray.open_zarr(tmp_path / "bucket" / "cube.zarr").objective.equals(cube.objective)
