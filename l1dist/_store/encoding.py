"""The bytes of a chunk of a matrix store: its rows, perhaps compressed, and then their CRC-32C.

They are what Zarr's codecs make and read, without Zarr's copies.
"""

from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from l1dist._typing import Array

CHECKSUM_BYTES = 4


class Seal(NamedTuple):
    """What identifies a chunk. Whoever rewrites it through Zarr renews its trailer, not this."""

    content: int
    """The CRC-32C of its rows, whatever the codecs, and without the padding of a last chunk."""
    trailer: int
    """Its last four bytes, which show at the cost of one small read that it is unchanged."""


def as_bytes(rows: Array) -> Array:
    return np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)


def crc32c(data: Array, before: int = 0) -> int:
    import google_crc32c

    return int(google_crc32c.extend(before, data))


def row_checksums(rows: Array, run: int = 1) -> Array:
    """The CRC-32C of each `run` consecutive rows."""
    import google_crc32c

    data, size = as_bytes(rows), run * rows.itemsize * prod(rows.shape[1:])
    sums = [google_crc32c.value(data[at : at + size]) for at in range(0, data.size, size)]
    return np.array(sums, np.uint32)


def trailer_of(stored: Any) -> int:
    return int.from_bytes(bytes(stored[-CHECKSUM_BYTES:]), "little")


@dataclass(frozen=True)
class Encoding:
    dtype: np.dtype[Any]
    chunk_shape: tuple[int, ...]
    compressed: bool

    @classmethod
    def of(cls, array: Any) -> "Encoding | None":
        """That of a Zarr array; None for text, and for codecs or chunks that ingest never uses."""
        codecs = [codec.to_dict() for codec in array.metadata.codecs]
        names = [codec["name"] for codec in codecs]
        known = (
            names in (["bytes", "crc32c"], ["bytes", "zstd", "crc32c"])
            and codecs[0].get("configuration", {}).get("endian", "little") == "little"
            and array.chunks[1:] == array.shape[1:]
        )
        dtype = np.dtype(array.dtype)
        return cls(dtype.newbyteorder("<"), array.chunks, "zstd" in names) if known else None

    @property
    def row_bytes(self) -> int:
        return self.dtype.itemsize * prod(self.chunk_shape[1:])

    @property
    def raw_bytes(self) -> int:
        """The size of a chunk that is not compressed."""
        return self.chunk_shape[0] * self.row_bytes + CHECKSUM_BYTES

    def rows(self, data: Any) -> Array:
        return np.frombuffer(data, self.dtype).reshape(-1, *self.chunk_shape[1:])

    def encode(self, rows: Array) -> tuple[list[Any], Seal]:
        """The buffers that make up the chunk, and its seal."""
        data = as_bytes(rows.astype(self.dtype, copy=False))
        padding = np.zeros(self.raw_bytes - CHECKSUM_BYTES - data.size, np.uint8)
        content = crc32c(data)
        if self.compressed:
            from numcodecs import Zstd

            packed = Zstd(level=1).encode(np.append(data, padding) if padding.size else data)
            parts, trailer = [packed], crc32c(packed)
        else:
            parts, trailer = [data.data, padding.data], crc32c(padding, content)
        return [*parts, trailer.to_bytes(CHECKSUM_BYTES, "little")], Seal(content, trailer)

    def decode(self, stored: Array, count: int) -> tuple[Array, Seal]:
        """The first `count` rows, and the seal. A ValueError says what is wrong with the chunk."""
        body, trailer, used = stored[:-CHECKSUM_BYTES], trailer_of(stored), count * self.row_bytes
        if self.compressed:
            from numcodecs import Zstd

            if not body.size or crc32c(body) != trailer:
                raise ValueError("fails its checksum")
            try:
                body = np.frombuffer(Zstd().decode(body), np.uint8)
            except RuntimeError as error:
                raise ValueError(f"cannot be read: {error}") from None
        if body.size + CHECKSUM_BYTES != self.raw_bytes:
            raise ValueError(f"has {body.size + CHECKSUM_BYTES} bytes, not {self.raw_bytes}")
        content = crc32c(body[:used])
        if not self.compressed and crc32c(body[used:], content) != trailer:
            raise ValueError("fails its checksum")
        return self.rows(body[:used]), Seal(content, trailer)
