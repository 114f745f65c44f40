"""numba's disk cache, hardened: a missing, full, stale or damaged one only costs compile time."""

import contextlib
import hashlib
import pickle
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_DIGEST_BYTES = 32
_cached_only = ContextVar("cached_only", default=False)

# numba stamps an entry with its own file alone, and so misses edits to the helpers that it inlines.
_STAMP = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()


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


class NotCached(Exception):
    """A kernel could be cached, and is not."""


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is None and _cached_only.get():
            raise NotCached
        return loaded


@contextlib.contextmanager
def cached_only() -> Iterator[None]:
    """Within this, importing a kernel raises `NotCached` in place of compiling it for the cache."""
    token = _cached_only.set(True)
    try:
        yield
    finally:
        _cached_only.reset(token)


def attach_cache(dispatcher: Any) -> None:
    try:
        cache = _Cache(dispatcher.py_func)
    except RuntimeError:  # Nowhere is writable.
        return
    cache._cache_file = _CheckedFiles(cache.cache_path, cache._impl.filename_base, _STAMP)
    dispatcher._cache = cache
