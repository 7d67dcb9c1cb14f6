"""Check that reading ten times the data takes at most twelve times the time and memory.

    python -m pipelines.benchmarks.reading [--rows 10000] [--repeats 3]

Each read runs in a fresh process, after a tiny file has paid for the imports. Time is the least CPU
time of the repeats; memory is the rise in peak resident size. The exit status is 1 if a ratio is
over the bound. Needs Linux, where the peak can be reset.
"""

import argparse
import gzip
import multiprocessing
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sp

from l1dist._files.data import read_data
from l1dist._files.graphs import read_graph
from l1dist._files.options import ReadOptions
from l1dist._files.streaming import stream_rows

BOUND = 12
WIDTH = 50


def table(rows: int, width: int = WIDTH) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(size=(rows, width)).round(6)
    return pd.DataFrame(values, columns=[*(f"x{j}" for j in range(1, width)), "y"])


def csv(rows: int, **form: Any) -> bytes:
    """Ten equal runs of rows under one header, since writing text is slower than reading it."""
    header, body = table(rows // 10).to_csv(**form).encode().split(b"\n", 1)
    return header + b"\n" + 10 * body


def wide_csv(columns: int) -> bytes:
    row = ",".join(map(str, table(columns, 1)["y"]))
    return "\n".join([",".join(f"x{j}" for j in range(columns)), *[row] * WIDTH]).encode()


def sparse(rows: int) -> sp.csr_array:
    return sp.random_array((rows, 100 * WIDTH), density=0.005, format="csr", rng=0)


def write_svmlight(path: Path, rows: int) -> None:
    A = sparse(rows // 10).tolil()
    lines = (
        " ".join(["1", *(f"{j + 1}:{v:.6f}" for j, v in zip(columns, values, strict=True))]) + "\n"
        for columns, values in zip(A.rows, A.data, strict=True)
    )
    path.write_text(10 * "".join(lines))


def write_edges(path: Path, rows: int) -> None:
    np.savetxt(path, np.random.default_rng(0).integers(rows, size=(10 * rows, 2)), fmt="%d")


def mixed(rows: int) -> pd.DataFrame:
    """A table with a factor, an ID and missing values."""
    frame, number = table(rows), np.arange(rows)
    frame["x1"] = frame["x1"].mask(number % 20 == 7)
    return frame.assign(kind=[f"k{i % 9}" for i in number], who=[f"p{i}" for i in number])


def write_pair(path: Path, rows: int) -> None:
    frame = table(rows, 10).rename(index="s{}".format)
    frame.pop("y").iloc[::-1].to_csv(f"{path}.b")
    frame.to_csv(path)


def write_parts(path: Path, rows: int) -> None:
    path.mkdir()
    for k in range(1 + rows // 1000):
        table(min(rows, 3000)).to_parquet(path / f"part.{k}.parquet")


def write_tenx(path: Path, rows: int) -> None:
    path.mkdir()
    counts = sparse(rows // 5).T
    scipy.io.mmwrite(path / "matrix.mtx", counts)
    for name, count in zip(("features", "barcodes"), counts.shape, strict=True):
        (path / f"{name}.tsv").write_text("".join(f"n{k}\n" for k in range(count)))


def write_rds(path: Path, rows: int) -> None:
    import rdata

    rdata.write_rds(path, table(rows).to_numpy())


def write_h5ad(path: Path, rows: int) -> None:
    import anndata

    with warnings.catch_warnings(action="ignore"), pd.option_context("future.infer_string", False):
        anndata.AnnData(sparse(rows)).write_h5ad(path)


OPTIONS = {
    "factors.csv": ReadOptions(dummies=True, drop_missing=True),
    "transposed.csv": ReadOptions(transpose=True),
}
WRITERS: dict[str, Callable[[Path, int], object]] = {
    "tall.csv": lambda path, rows: path.write_bytes(csv(rows)),
    "streamed.csv": lambda path, rows: path.write_bytes(csv(rows)),
    "wide.csv": lambda path, rows: path.write_bytes(wide_csv(rows)),
    "commas.csv.gz": lambda path, rows: path.write_bytes(
        gzip.compress(csv(rows, sep=";", decimal=","), 1)
    ),
    "table.xlsx": lambda path, rows: table(rows // 40).to_excel(path),
    "table.parquet": lambda path, rows: table(3 * rows).to_parquet(path),
    "factors.csv": lambda path, rows: mixed(rows // 2).to_csv(path),
    "transposed.csv": lambda path, rows: table(rows // 2).rename(index="g{}".format).to_csv(path),
    "paired.csv": write_pair,
    "parts.parquet": write_parts,
    "table.feather": lambda path, rows: table(3 * rows).to_feather(path),
    "matrix.rds": write_rds,
    "cells.h5ad": write_h5ad,
    "tenx": write_tenx,
    "arrays.npz": lambda path, rows: np.savez_compressed(path, A=table(rows).to_numpy()),
    "arrays.mat": lambda path, rows: scipy.io.savemat(
        path, {"A": table(rows).to_numpy()}, do_compression=True
    ),
    "sparse.mtx": lambda path, rows: scipy.io.mmwrite(path, sparse(rows // 5)),
    "sparse.svm": write_svmlight,
    "edges.txt": write_edges,
}


def read(path: Path) -> None:
    if path.name.endswith("edges.txt"):
        read_graph(path)
    elif path.name.endswith("streamed.csv"):
        for _ in stream_rows(path) or ():
            pass
    else:
        name = path.name.partition("-")[2]
        b_path = f"{path}.b" if name == "paired.csv" else None
        read_data(path, b_path, OPTIONS.get(name, ReadOptions()), need_b=False)


def peak_megabytes() -> float:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1000


def measure(tiny: Path, path: Path) -> tuple[float, float]:
    """CPU seconds and megabytes to read `path`."""
    read(tiny)
    Path("/proc/self/clear_refs").write_text("5")
    before, start = peak_megabytes(), time.process_time()
    read(path)
    return time.process_time() - start, peak_megabytes() - before


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=10_000, help="rows of the smaller file")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(WRITERS), default=list(WRITERS))
    args = parser.parse_args()

    print("| File | Seconds | Ten times | Ratio | MB | Ten times | Ratio |\n" + "|---" * 7 + "|")
    worst = 0.0
    # Forked from a server that has only imported, so that no read finds memory another has freed.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["pandas", "scipy.io", "openpyxl", "pyarrow.parquet", read_data.__module__]
    )
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for name in args.only:
            with tempfile.TemporaryDirectory() as folder:
                paths = {n: Path(folder, f"{n}-{name}") for n in (40, args.rows, 10 * args.rows)}
                for rows, path in paths.items():
                    WRITERS[name](path, rows)
                tiny, *sizes = paths.values()
                runs = [
                    [pool.submit(measure, tiny, path).result() for path in sizes]
                    for _ in range(args.repeats)
                ]
            small, large = np.min(runs, axis=0)
            ratios = large / small
            worst = max(worst, *ratios)
            cells = np.column_stack([small, large, ratios]).ravel()
            print(f"| {name} | " + " | ".join(f"{cell:.2f}" for cell in cells) + " |", flush=True)
    print(f"\nThe largest ratio is {worst:.1f}, and the bound {BOUND}.")
    return int(worst > BOUND)


if __name__ == "__main__":
    sys.exit(main())
