"""Zarr's view of a URL.

Zarr's own store for fsspec deletes by glob, does not survive a fork, and fails where S3 answers
"forbidden" for the optional documents that Zarr looks for.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from typing import Any, TypeVar

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from l1dist._errors import redacted
from l1dist._store.objects import Forbidden, Objects

Output = TypeVar("Output")

_DOCUMENTS = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")


class UrlStore(Store):
    supports_writes = supports_deletes = supports_listing = True
    supports_partial_writes = False

    def __init__(self, objects: Objects, *, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self._objects = objects

    def with_read_only(self, read_only: bool = False) -> "UrlStore":
        return UrlStore(self._objects, read_only=read_only)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UrlStore) and other._objects is self._objects

    def __repr__(self) -> str:
        return redacted(self._objects.location)

    async def _request(self, request: Callable[..., Output], *arguments: Any) -> Output:
        return await asyncio.wrap_future(self._objects.submit(request, *arguments))

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        start, end = _limits(byte_range)
        try:
            reply = await self._request(self._objects.get, key, start, end)
        except Forbidden:
            if key.rpartition("/")[2] not in _DOCUMENTS:  # a chunk would be taken for zeros
                raise
            return None
        if reply is None:
            return None
        if start < 0 or (end is not None and len(reply) > end - start):
            reply = reply[start:end]  # the server may have ignored the range
        return prototype.buffer.from_bytes(reply)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, span) for key, span in key_ranges))

    async def exists(self, key: str) -> bool:
        return await self._request(self._objects.get, key, 0, 1) is not None

    async def getsize(self, key: str) -> int:
        size = await self._request(self._objects.size, key)
        if size is None:
            raise FileNotFoundError(key)
        return size

    async def getsize_prefix(self, prefix: str) -> int:
        return sum((await self._request(self._objects.sizes, prefix)).values())

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await self._request(self._objects.put, key, value.to_bytes())

    async def set_partial_values(self, key_start_values: Sequence[Any]) -> None:
        raise NotImplementedError  # abstract in earlier releases of Zarr, which never call it

    async def delete(self, key: str) -> None:
        self._check_writable()
        await self._request(self._objects.delete, key)

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await self._request(self._objects.sizes, prefix):
            yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in filter(None, await self._request(self._objects.children, prefix)):
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def _limits(byte_range: ByteRequest | None) -> tuple[int, int | None]:
    if byte_range is None:
        return 0, None
    if isinstance(byte_range, RangeByteRequest):
        return byte_range.start, byte_range.end
    if isinstance(byte_range, OffsetByteRequest):
        return byte_range.offset, None
    return -byte_range.suffix, None
