"""Writing genotypes to a packed store."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from l1dist._api.sources import Source
from l1dist._api.store_writer import Options, each_reported
from l1dist._errors import InputError
from l1dist._store.destination import Destination
from l1dist._store.encoding import Seal
from l1dist._store.matrix import MatrixStore
from l1dist._store.plink_files import block_width
from l1dist._store.writing import Draft, PackedWriter
from l1dist._typing import Array


def write_genotypes(
    destination: Destination,
    source: Source,
    b: Array | None,
    attributes: Mapping[str, Any],
    options: Options,
) -> None:
    """The calls, with the tables of the people and the variants. b may have NaN."""
    assert source.cohort is not None
    if options.sketch:
        raise InputError("genotypes need no sketch")
    kept = np.ones(source.data.shape[0], bool) if options.people is None else options.people
    genotypes, b = source.data.of_people(kept), None if b is None else b[kept]
    m, n = genotypes.shape
    columns = np.arange(n) if options.variants is None else np.flatnonzero(options.variants)
    people, variants = source.cohort.people.take(kept), source.cohort.variants.take(columns)
    if isinstance(genotypes.calls, MatrixStore):
        genotypes.calls.disregard_seals()  # this is how an edited store is made sound again
    draft = Draft(destination, (m, columns.size), options.compress)
    step = min(columns.size, options.block_columns or block_width(m, columns.size))
    writer = PackedWriter(draft, step)

    def write(start: int) -> list[Seal]:
        lines = genotypes.columns(columns[start : start + step]).lines
        return writer.write(start, lines[:, : -(-m // 4)].T)

    starts = range(0, columns.size, step)
    writer.seal(draft, each_reported("writing", write, starts, options.progress))
    genotypes.check_not_replaced()
    draft.array("position", {"feature": columns.size}, np.int64).write(0, variants.position)
    for name in ("chromosome", "a1", "a2"):
        draft.texts(name, "feature", getattr(variants, name))
    draft.texts("iid", "sample", people.iids)
    if people.fids is not None:
        draft.texts("fid", "sample", people.fids)
    draft.finish("packed", b, variants.ids.tolist(), attributes)
