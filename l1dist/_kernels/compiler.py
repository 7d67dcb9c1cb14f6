"""Numba, and its cache on disk."""

import hashlib
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event

from l1dist._kernels.jit import COMPILATION

_KERNELS = Path(__file__).parent


def dispatcher(function: Callable[..., Any], *, strict: bool) -> Any:
    liberties: Any = False if strict else {"reassoc", "contract"}
    compiled: Any = numba.njit(nogil=True, fastmath=liberties, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):  # no writable folder, or no sources to key a cache on
        compiled._cache = _Cache(function)
    return compiled


def cache_folder() -> str | None:
    """Where compiled kernels are kept, if any such folder can be written."""
    with suppress(RuntimeError, OSError):
        return str(_Cache(cache_folder).cache_path)
    return None


def is_cached(compiled: Any) -> bool:
    """Whether an earlier process has compiled it, for some types."""
    with suppress(Exception):
        return bool(compiled._cache._cache_file._load_index())
    return False


class _KeyedFiles(caching.IndexDataCacheFile):
    """Each file of code holds its own key: the argument types, and the processor.

    Two processes that save a kernel at once may take the same file for different keys. Code for
    contiguous arrays would then be run on strided ones, with no error.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None


class _Cache(caching.FunctionCache):
    """Numba's cache, keyed on every source that a kernel can reach, and never a cause of failure.

    Numba's own key is the kernel's file alone, though its code holds that of the kernels it calls.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _fingerprint(Path(inspect.getfile(function)))
        self._cache_file = _KeyedFiles(
            self._cache_path, f"{self._impl.filename_base}.{stamp}", stamp
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file can raise anything as it is unpickled
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, a quota, or a damaged index
            super().save_overload(signature, compiled)


@cache
def _fingerprint(module: Path) -> str:
    """A hash of this file, of `module`, and of each file of kernels that it names at any remove."""
    known = {path.stem: path for path in _KERNELS.glob("*.py") if path.stem != "jit"}
    sources, waiting = {Path(__file__): Path(__file__).read_bytes()}, [module]
    while waiting:
        path = waiting.pop()
        if path not in sources:
            sources[path] = path.read_bytes()
            words = set(re.findall(r"\w+", sources[path].decode()))
            waiting += [known[name] for name in words & known.keys()]
    return hashlib.sha256(b"\0".join(sources[path] for path in sorted(sources))).hexdigest()[:16]


class _Clock(event.Listener):
    def on_start(self, event: Any) -> None:
        COMPILATION.step(+1)

    def on_end(self, event: Any) -> None:
        COMPILATION.step(-1)


event.register("numba:compile", _Clock())
