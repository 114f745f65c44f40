"""Compiling with the best disk cache that works: our checked one, numba's own, or none."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_cached_only = ContextVar("cached_only", default=False)


class NotCached(Exception):
    """A kernel could be cached, and is not."""


@contextlib.contextmanager
def cached_only() -> Iterator[None]:
    """Within this, importing a kernel raises `NotCached` in place of compiling it for the cache."""
    token = _cached_only.set(True)
    try:
        yield
    finally:
        _cached_only.reset(token)


def compile_cached(jit: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Return a dispatcher that is compiled for the signature. `jit` makes one, and takes numba's `cache`."""

    def compiled(dispatcher: Any) -> Any:
        dispatcher.compile(signature)
        return dispatcher

    try:
        from dsp._kernels.checked_cache import attach

        attach(checked := jit(), _note_miss)
        return compiled(checked)
    except NotCached:
        raise
    except Exception:  # numba's private classes have changed, or nowhere is writable.
        with contextlib.suppress(Exception):
            return compiled(jit(cache=True))
    return compiled(jit())  # A fault in the kernel itself comes out here.


def _note_miss() -> None:
    if _cached_only.get():
        raise NotCached
