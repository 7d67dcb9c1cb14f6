"""Damage, edits and replacement: a solve raises `StoreError`, or gives the right answer."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import xarray as xr
import zarr
from instances import wide
from oracle import assert_honest

import l1dist
from l1dist._cli import run
from l1dist._store import local_chunks, writing
from l1dist._store.cube import read_cube

A, B = wide(40, 600, 4)
SPARSE = sp.csc_array(A * (np.abs(A) > 0.2))
IDLE = int(np.argmin(np.abs(A.T @ B)))  # a column that the sketch rules out of every scan
TESTS = Path(__file__).parents[1]

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def ingest(matrix, folder, version=2, **keywords):
    """A new store; in format 1, as the first release laid it out."""
    store = l1dist.ingest(matrix, folder / "A.zarr", B, **keywords)
    if version == 1:
        group = zarr.open_group(store, use_consolidated=False)
        del group["seals"], group.attrs["sealed"]
        if "AT" in group:
            old = group["statistics"]
            figures = old[:, :-1]
            group.create_array(
                "statistics",
                data=figures,
                chunks=(old.chunks[0], figures.shape[1]),
                compressors=old.compressors,
                dimension_names=old.metadata.dimension_names,
                overwrite=True,
            )
        arrays = [name for name in group.attrs["arrays"] if name != "seals"]
        group.update_attributes({"format_version": 1, "arrays": arrays})
        zarr.consolidate_metadata(store)
    return store


def flip(path, bit):
    data = bytearray(path.read_bytes())
    data[bit // 8] ^= 1 << bit % 8
    path.write_bytes(data)


def solve(store, **keywords):
    return l1dist.lasso(store, lam_ratio=0.3, standardize=True, client=False, **keywords)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("reader", ["copied", "mapped", "compressed", "url"])
@pytest.mark.parametrize("matrix", [A, SPARSE], ids=["dense", "sparse"])
def test_a_flipped_bit_is_an_error_or_harmless(matrix, reader, version, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_VECTOR_CHUNK_BYTES", 9000)
    monkeypatch.setattr(local_chunks, "_MAP_BYTES", 1 if reader == "mapped" else 2**20)
    compress = reader == "compressed"
    store = ingest(
        matrix, tmp_path, version, names=range(600), compress=compress, block_columns=300
    )
    where = f"local://{store}" if reader == "url" else store
    expected, random = solve(where), np.random.default_rng(version)
    assert_honest("lasso", expected, matrix, B, expected.lam, standardize=True)
    for array in sorted(Path(store).glob("*/c")):
        chunks, refusals = sorted(path for path in array.rglob("*") if path.is_file()), 0
        for _ in range(10 if array.parent.name == "AT" else 3):
            chunk = chunks[random.integers(len(chunks))]
            bit = int(random.integers(8 * chunk.stat().st_size))
            flip(chunk, bit)
            try:
                result = solve(where)
            except l1dist.StoreError as error:
                assert f"{array.parent.name}/c/" in str(error)
                refusals += 1
            else:
                np.testing.assert_array_equal(result.x, expected.x)
            flip(chunk, bit)
        assert refusals, array


@pytest.mark.parametrize("matrix", [A, SPARSE], ids=["dense", "sparse"])
def test_a_flipped_bit_in_the_metadata_is_an_error_or_harmless(matrix, tmp_path):
    document = Path(ingest(matrix, tmp_path, block_columns=300)) / "zarr.json"
    document.write_text(json.dumps(json.loads(document.read_text()), separators=(",", ":")))
    expected = solve(document.parent)
    for bit in np.random.default_rng(0).integers(8 * document.stat().st_size, size=100).tolist():
        flip(document, bit)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                np.testing.assert_array_equal(solve(document.parent).x, expected.x)
        except l1dist.StoreError:
            pass
        flip(document, bit)


@pytest.mark.parametrize("version", [1, 2])
def test_damage_that_comes_during_a_solve_is_found(version, tmp_path, monkeypatch):
    monkeypatch.setattr(local_chunks, "_MAP_BYTES", 1)
    store = ingest(A, tmp_path, version, sketch=False)

    def spoil(snapshot):
        if snapshot.iteration == 1:
            flip(Path(store, "AT/c/3/0"), 62)

    with pytest.raises(l1dist.StoreError, match="AT/c/3/0 fails its checksum"):
        solve(store, method="fista", callback=spoil)


@pytest.mark.parametrize("name", ["AT", "sketch", "statistics"])
def test_chunks_that_change_places_are_found(name, tmp_path):
    store = ingest(A, tmp_path)
    shutil.copy(Path(store, f"{name}/c/0/0"), Path(store, f"{name}/c/1/0"))
    with pytest.raises(l1dist.StoreError, match=f"{name}/c/1/0"):
        solve(store)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("reader", ["file", "compressed", "url"])
def test_an_edited_column_that_the_sketch_rules_out_is_found(reader, version, tmp_path, capsys):
    store, edited = ingest(A, tmp_path, version, compress=reader == "compressed"), A.copy()
    # The same entries in the order of b, so that only the sketch can tell.
    edited[np.argsort(B), IDLE] = np.sort(A[:, IDLE])
    zarr.open_array(f"{store}/AT")[IDLE] = edited[:, IDLE]
    copy = shutil.copytree(store, tmp_path / "copy.zarr", copy_function=shutil.copy)
    with pytest.raises(l1dist.StoreError, match=r"was edited.*l1dist ingest"):
        l1dist.lasso(f"local://{copy}" if reader == "url" else copy, lam_ratio=0.3)
    assert run(["info", store, "--verify"]) == 2
    assert "was edited" in capsys.readouterr().err
    assert run(["ingest", store, str(tmp_path / "sound.zarr")]) == 0
    result = l1dist.lasso(tmp_path / "sound.zarr", lam_ratio=0.3)
    assert IDLE in result.support
    assert_honest("lasso", result, edited, B, result.lam)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("matrix", "name"), [(A, "sketch"), (A, "statistics"), (SPARSE, "data"), (SPARSE, "statistics")]
)
def test_any_edit_that_leaves_derived_figures_wrong_is_found(matrix, name, version, tmp_path):
    store = ingest(matrix, tmp_path, version)
    array = zarr.open_array(f"{store}/{name}")
    array[7] = array[7] // 2 if name == "sketch" else array[7] * 1.001
    with pytest.raises(l1dist.StoreError, match="was edited"):
        solve(store)
    assert run(["info", store, "--verify"]) == 2


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("chunks", ["kept", "default", "tiles"])
def test_a_store_saved_anew_by_xarray_is_trusted_only_if_unchanged(chunks, version, tmp_path):
    dataset = xr.open_zarr(ingest(A, tmp_path, version)).load()
    if chunks != "kept":
        dataset = dataset.drop_encoding()
    if chunks == "tiles":
        dataset = dataset.chunk(feature=250, sample=25)
    dataset.to_zarr(tmp_path / "same.zarr")
    result = solve(tmp_path / "same.zarr")
    assert_honest("lasso", result, A, B, result.lam, standardize=True)
    weighted = dataset.AT.copy(data=dataset.AT.data * np.linspace(0.1, 3, 40))
    dataset.assign(AT=weighted).to_zarr(tmp_path / "weighted.zarr")
    with pytest.raises(l1dist.StoreError, match="was edited"):
        l1dist.lasso(tmp_path / "weighted.zarr", lam_ratio=0.3)
    assert run(["info", str(tmp_path / "weighted.zarr"), "--verify"]) == 2


def test_b_may_be_edited(tmp_path):
    store = ingest(A, tmp_path)
    zarr.open_array(f"{store}/b")[:] = A[:, IDLE]
    assert l1dist.lasso(store, lam_ratio=0.9).support.tolist() == [IDLE]


@pytest.mark.parametrize(
    ("dtype", "scale"), [*((float, s) for s in (1e-300, 1e-160, 1, 1e120)), (np.int8, 1), (bool, 1)]
)
def test_a_sound_store_passes_the_comparison_at_any_scale(dtype, scale, tmp_path):
    columns = np.column_stack([A[:, :4] * 99, np.zeros(40), np.full(40, 0.3), 1 + 1e-12 * A[:, 0]])
    columns = columns.astype(dtype) * (scale if dtype is float else np.ones(1, dtype))
    assert run(["info", ingest(columns, tmp_path, sketch=True, block_columns=7), "--verify"]) == 0


def test_a_copy_is_solved_without_reading_more(tmp_path):
    matrix, b = wide(200, 8000, 4)
    store = l1dist.ingest(matrix, tmp_path / "A.zarr", b)
    copy = shutil.copytree(store, tmp_path / "copy.zarr", copy_function=shutil.copy)
    assert solve(copy).bytes_read == solve(store).bytes_read < 0.6 * matrix.nbytes


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("where", ["threads", "workers"])
def test_a_store_replaced_during_a_solve_is_an_error(where, version, tmp_path, request):
    store = ingest(A, tmp_path, version)
    client = where == "workers" and request.getfixturevalue("client")

    def replace(snapshot):
        if snapshot.iteration == 1:
            ingest(A[::-1], tmp_path, version, overwrite=True)

    with pytest.raises(l1dist.StoreError, match="was replaced"):
        l1dist.lasso(store, lam_ratio=0.1, method="fista", callback=replace, client=client)


@pytest.mark.parametrize("name", ["dense.zarr", "sparse.zarr"])
def test_stores_of_format_2_open_for_good(name):
    store = TESTS / "format-2" / name
    assert zarr.open_group(store, mode="r").attrs["format_version"] == 2
    result = l1dist.lasso(store, lam=1.0)
    np.testing.assert_allclose(result.x, [1.25, 0, -0.4375, 0, 0], atol=1e-9)
    assert result.feature_names == list("abcde")
    assert run(["info", str(store), "--verify"]) == 0


def test_a_changed_record_of_a_checkpoint_is_damage(tmp_path):
    l1dist.lasso(A, B, 0.1, checkpoint=tmp_path / "saved")
    document = tmp_path / "saved" / "zarr.json"
    document.write_text(document.read_text().replace('"iteration": ', '"iteration": 9'))
    with pytest.raises(l1dist.StoreError, match="damaged"):
        l1dist.lasso(A, B, 0.1, checkpoint=tmp_path / "saved")


@pytest.mark.parametrize("how", ["flipped", "lost"])
def test_damage_in_a_cube_is_an_error(how, tmp_path):
    specification = {"problem": lambda: (A, B), "methods": ["auto"], "grid": {"lam": [0.1]}}
    l1dist.sweep(specification, out=tmp_path / "cube.zarr", client=False)
    chunk = next(path for path in (tmp_path / "cube.zarr/objective/c").rglob("*") if path.is_file())
    assert read_cube(tmp_path / "cube.zarr").solved.all()
    flip(chunk, 8 * (chunk.stat().st_size - 6))
    if how == "lost":
        chunk.unlink()
    with pytest.raises(l1dist.StoreError, match="damaged"):
        read_cube(tmp_path / "cube.zarr")
