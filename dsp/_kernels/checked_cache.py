"""numba's disk cache, hardened: a full, stale or damaged one only costs compile time.

Only this file touches the cache's private classes. Where they have changed, it raises.
"""

import contextlib
import functools
import hashlib
import inspect
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_DIGEST_BYTES = 32


def _sources(path: Path) -> set[Path]:
    """A module of kernels, and all that it imports from beside it."""
    names = re.findall(r"^from dsp\._kernels\.(\w+) import", path.read_text("utf-8"), re.MULTILINE)
    return {path}.union(*(_sources(path.with_name(f"{name}.py")) for name in names))


@functools.cache
def _stamp(file: str) -> str:
    """numba stamps an entry with its own file alone, and so misses edits to the helpers that it inlines."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_sources(Path(file))))).hexdigest()


class _CheckedFiles(IndexDataCacheFile):
    def _dump(self, obj: Any) -> bytes:
        payload: bytes = super()._dump(obj)
        return payload + hashlib.sha256(payload).digest()  # pickle ignores what follows its data.

    def _load_data(self, name: str) -> Any:
        # Damaged machine code would load without complaint, and crash later.
        stored = Path(self._data_path(name)).read_bytes()
        payload, digest = stored[:-_DIGEST_BYTES], stored[-_DIGEST_BYTES:]
        return pickle.loads(payload) if hashlib.sha256(payload).digest() == digest else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # Unpickling damage can raise anything.
            return {}

    def save(self, key: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save(key, data)


class _Cache(FunctionCache):
    on_miss: Callable[[], None]

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is None:
            self.on_miss()
        return loaded


def _require_overrides(ours: type) -> None:
    """A method that numba no longer has would never be called, and one that differs would fail too late."""
    for name, method in vars(ours).items():
        if inspect.isfunction(method):
            theirs = getattr(ours.__base__, name)
            if len(inspect.signature(theirs).parameters) != len(inspect.signature(method).parameters):
                raise TypeError(f"numba's {name} takes other arguments")


def attach(dispatcher: Any, on_miss: Callable[[], None]) -> None:
    _require_overrides(_Cache)
    _require_overrides(_CheckedFiles)
    cache = _Cache(dispatcher.py_func)
    _ = dispatcher._cache, cache._cache_file._data_path  # To set a name that has gone would raise nothing.
    cache.on_miss = on_miss
    cache._cache_file = _CheckedFiles(
        cache.cache_path, cache._impl.filename_base, _stamp(inspect.getfile(dispatcher.py_func))
    )
    dispatcher._cache = cache
