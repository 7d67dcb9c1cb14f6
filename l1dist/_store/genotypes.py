"""Genotypes for one solve, from PLINK's files or a packed store, with some people left out."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from l1dist._files.plink import People, Variants
from l1dist._store.matrix import Address, MatrixStore
from l1dist._store.open_stores import OPEN_STORES
from l1dist._store.packed import Packed, Packer
from l1dist._store.plink_files import PlinkFiles
from l1dist._typing import Array, Indices


class Cohort(NamedTuple):
    """Everyone in the files, and their variants."""

    people: People
    variants: Variants

    @classmethod
    def of(cls, store: MatrixStore) -> "Cohort":
        def texts(name: str) -> Array:
            return store.whole(name).astype(object)

        fids = store.whole("fid").tolist() if "fid" in store.arrays else None
        described = texts("chromosome"), store.whole("position"), texts("a1"), texts("a2")
        variants = Variants(texts("feature_name"), *described)
        return cls(People(store.whole("iid").tolist(), fids), variants)


@dataclass(frozen=True)
class GenotypeAddress:
    """All that a worker needs to open the same genotypes."""

    calls: Address | PlinkFiles = field(compare=False)
    kept: bytes | None = field(compare=False, repr=False)
    opening: str

    @property
    def options(self) -> Any:
        return self.calls.options

    def open(self) -> "Genotypes":
        return OPEN_STORES.find(self.opening, self._reopen)

    def _reopen(self) -> "Genotypes":
        calls = self.calls.open()
        bits = self.kept and np.unpackbits(np.frombuffer(self.kept, np.uint8), count=calls.shape[0])
        return Genotypes(calls, None if self.kept is None else np.array(bits, bool), self.opening)


class Genotypes:
    """What `MatrixStore` is for numbers. Its rows are the people in the mask `kept`."""

    sparse = False

    def __init__(
        self, calls: MatrixStore | PlinkFiles, kept: Array | None = None, opening: str | None = None
    ) -> None:
        self.calls, self._pack = calls, Packer(calls.shape[0], kept)
        self.shape = self._pack.people, calls.shape[1]
        self.edges, self.remote, self.nnz = calls.edges, calls.remote, self.shape[0] * self.shape[1]
        self.nbytes = -(-calls.shape[0] // 4) * calls.shape[1]
        bits = None if kept is None else np.packbits(kept).tobytes()
        self.address = GenotypeAddress(calls.address, bits, opening or uuid.uuid4().hex)
        if opening is None:
            OPEN_STORES.add(self.address.opening, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.address.open, ()

    def of_people(self, kept: Array) -> "Genotypes":
        """`kept` is a mask over everyone in the files."""
        return Genotypes(self.calls, None if kept.all() else kept)

    def span(self, block: int) -> tuple[int, int]:
        return int(self.edges[block]), int(self.edges[block + 1])

    def in_turn(self, blocks: Sequence[int]) -> Iterator[int]:
        return self.calls.in_turn(blocks)

    def block(self, start: int, stop: int) -> Packed:
        return self._pack(self.calls.block(start, stop).T)

    def columns(self, columns: Indices) -> Packed:
        return self._pack(self.calls.columns(columns).T)

    def check_not_replaced(self) -> None:
        self.calls.check_not_replaced()


ColumnStore = MatrixStore | Genotypes
StoreAddress = Address | GenotypeAddress
