"""Requests for the objects under a URL, or the files under a path: concurrent, and retried.

A name is never a pattern here, so nothing calls fsspec's `rm`, `cat` or `copy`, which expand globs.
"""

import os
import random
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from l1dist._errors import InputError, StoreError
from l1dist._execution.threads import stop_if_abandoned
from l1dist._store.locations import StorageOptions, filesystem, is_url, options_for

Output = TypeVar("Output")

DEFAULT_CONNECTIONS = 32
_ATTEMPTS = 7
_FIRST_PAUSE_SECONDS = 0.1
_PATIENCE_SECONDS = 20  # a client that has taken longer than this has retried for itself
_ABSENT = FileNotFoundError, IsADirectoryError, NotADirectoryError


class Forbidden(StoreError):
    """The server refuses. Where listing is forbidden, S3 says this of an absent key too."""


@cache
def _pool(connections: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(connections, thread_name_prefix="l1dist-request")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def results(requests: Sequence[Future[Output]]) -> list[Output]:
    """The replies, in order. After a failure or an interruption the rest are not sent."""
    try:
        replies = []
        for request in requests:
            while not request.done():
                wait([request], timeout=0.2)
                stop_if_abandoned()
            replies.append(request.result())
        return replies
    finally:
        for request in requests:
            request.cancel()


class Objects:
    """Keys are relative to `location`. It holds no connection, so it can be pickled and forked."""

    def __init__(
        self, location: str, options: StorageOptions = None, connections: int = DEFAULT_CONNECTIONS
    ) -> None:
        self.location, self.options = str(location), options_for(location, options)
        self._connections = connections

    def submit(self, request: Callable[..., Output], *arguments: Any) -> Future[Output]:
        return _pool(self._connections).submit(request, *arguments)

    def get(self, key: str, start: int = 0, end: int | None = None) -> bytes | None:
        """Bytes start to end, or the last −start; None if the key is absent.

        The reply is shorter if the object is, and whole if the server ignores ranges.
        """
        if not is_url(self.location) and not start and end is None:
            with suppress(*_ABSENT):
                return Path(self.location, key).read_bytes()
            return None

        def request(system: Any, path: str) -> bytes:
            try:  # always by range, as s3fs otherwise spends a request on the size
                return bytes(system.cat_file(path, start=start, end=end))
            except Exception as error:
                if "not satisfiable" in str(error).lower() or _status(error) == 416:
                    return b""
                raise

        try:
            return self._retried("read", key, request)
        except _ABSENT:
            return None

    def size(self, key: str) -> int | None:
        try:
            return self._retried("read", key, lambda system, path: system.size(path))
        except _ABSENT:
            return None

    def put(self, key: str, *parts: Any) -> None:
        """Write the buffers `parts` as one object, which appears whole or not at all."""
        if not is_url(self.location):
            target = Path(self.location, key)
            target.parent.mkdir(parents=True, exist_ok=True)
            draft = target.with_name(f".{uuid.uuid4().hex}.partial")
            with draft.open("wb") as file:
                file.writelines(parts)
            draft.replace(target)
            return
        data = b"".join(parts)

        def request(system: Any, path: str) -> None:
            if not system.async_impl:  # object stores have no folders, and would make a bucket
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            system.pipe_file(path, data)

        try:
            self._retried("write", key, request)
        except _ABSENT as error:
            raise InputError(f"cannot write {self.location}: {error}") from None

    def delete(self, key: str) -> None:
        with suppress(*_ABSENT):
            self._retried("delete", key, lambda system, path: system.rm_file(path))

    def delete_all(self, keys: Iterable[str]) -> None:
        results([self.submit(self.delete, key) for key in keys])

    def sizes(self, prefix: str = "") -> dict[str, int]:
        """Every key under the folder `prefix`, with its size. A lone file has the key ""."""

        def request(system: Any, path: str) -> dict[str, int]:
            system.invalidate_cache()
            root = len(path) - len(f"/{prefix}".rstrip("/"))
            found = system.find(path, detail=True).items()
            return {
                name[root + 1 :]: entry.get("size") or 0
                for name, entry in found
                if not name.endswith("/")  # a console's mark for a folder
            }

        try:
            return self._retried("list", prefix, request)
        except _ABSENT:
            return {}

    def children(self, prefix: str = "") -> list[str]:
        """The names directly under the folder `prefix`; [""] if it is a file."""

        def request(system: Any, path: str) -> list[str]:
            system.invalidate_cache()
            names = [name for name in system.ls(path, detail=False) if name != f"{path}/"]
            return [name[len(path) :].strip("/") for name in names]

        try:
            return self._retried("list", prefix, request)
        except _ABSENT:
            return []

    def _retried(self, verb: str, key: str, request: Callable[[Any, str], Output]) -> Output:
        """Throttling and cut connections pass; refusals and wrong options do not."""
        system, root = filesystem(self.location, self.options)
        name, started, attempt = f"{self.location}/{key}".rstrip("/"), time.monotonic(), 0
        while True:
            try:
                return request(system, f"{root}/{key}".rstrip("/"))
            except _ABSENT:
                raise
            except Exception as error:
                cause, attempt = (
                    f"cannot {verb} {name}: {error or type(error).__name__}",
                    attempt + 1,
                )
                if isinstance(error, PermissionError) or _status(error) in (401, 403):
                    raise Forbidden(cause) from None
                late = time.monotonic() - started > _PATIENCE_SECONDS
                if attempt == _ATTEMPTS or late or _is_lasting(error):
                    raise StoreError(cause) from None
            time.sleep(_FIRST_PAUSE_SECONDS * 2**attempt * random.uniform(0.25, 0.75))


def _status(error: Exception) -> int | None:
    return getattr(error, "status", None)


def _is_lasting(error: Exception) -> bool:
    mistaken = isinstance(error, TypeError | ValueError | NotImplementedError)
    return mistaken or "Credential" in type(error).__name__
