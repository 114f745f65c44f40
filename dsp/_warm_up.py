"""Getting kernels ready ahead of their first use.

Compiling holds numba's lock, a module's import lock and mostly the GIL. So child processes do it, and this
process only loads what they leave in the cache.
"""

import contextlib
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path

from dsp._arrays.geometry import ULA
from dsp._checks import one_of
from dsp._kernels.cache import NotCached, cached_only
from dsp._simulation.simulator import Simulator

# Two compilers start at the two ends, and meet. So each module stands further in than those that it imports.
# Short ones stand in the middle, where both may take up the same one.
_FIRST = ("fill", "binning", "picking", "clipping", "kalman", "weighting")
_LAST = (
    "plane_wave",
    "diffuse",
    "repeats",
    "forms",
    "blocking",
    "channels",
    "scores",
    "peak",
    "flaws",
    "newton",
    "response",
)
_EXTRAS = {
    "channel": ("cleaning", "decimating"),
    "scan": ("filter_bank", "coherence"),
    "band": ("wideband",),
    "refined": ("refining",),
}
# Its input is a pipe from this process. So however this process ends, the read returns and the child ends.
_CHILD = """
import gc, os, sys, threading
gc.set_threshold(100_000)  # Collecting as often as usual takes a quarter of the time.
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
sys.path[0] = sys.argv[1]
for module in sys.argv[2:]:
    __import__(module)
"""
_starting = threading.Lock()
_pending: set[str] = set()  # The extras that are on their way in the background.
_hurried: set[str] = set()  # Those of them that have a compiler of their own.


def warm_up(extras: Iterable[str] = tuple(_EXTRAS)) -> None:
    """Load the kernels from the cache, or compile them, so that no later call stalls.

    `extras` may narrow what is waited for, beside the estimator, to some of "channel", "scan", "band" and
    "refined". Any others that need compiling follow in the background.
    """
    wanted = list(extras)
    for each in wanted:
        one_of("extras", each, tuple(_EXTRAS))
    names = [*_FIRST, *_modules(wanted), *_LAST]
    with _starting:
        if not _load_cached(names):
            _compile(names, names[::-1])
            if not _load_cached(names):
                # The children's work does not reach us, so all is compiled here, before anything is running.
                _load([*names, *_modules(_EXTRAS)])
        _pending.difference_update(wanted)
        if not _pending and (rest := [each for each in _EXTRAS if not _load_cached(_EXTRAS[each])]):
            _pending.update(rest)
            _follow(rest, is_urgent=False)
        from dsp._batch import estimate

        estimate(Simulator(ULA(4), seed=0).read(256), ULA(4))


def is_cached() -> bool:
    """Load every kernel, and return True; or return False at the first that would need compiling."""
    return _load_cached([*_FIRST, *_modules(_EXTRAS), *_LAST])


def is_compiling() -> bool:
    """Whether `warm_up` has left any extras to the background, and they are not yet loaded."""
    return bool(_pending)


def ask_for(extras: Iterable[str]) -> bool:
    """Return at once whether these can be used without compiling. Any that cannot are hurried."""
    missing = _pending.intersection(extras)
    if new := sorted(missing - _hurried):
        _hurried.update(new)
        _follow(new, is_urgent=True)
    return not missing


def _follow(extras: Sequence[str], is_urgent: bool) -> None:
    def get_ready() -> None:
        _compile(_modules(extras), is_urgent=is_urgent)
        _load(_modules(extras))  # Whatever the child failed to do is done here, where an error can be seen.
        _pending.difference_update(extras)

    threading.Thread(target=get_ready, name="kernels", daemon=True).start()


def _modules(extras: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(name for each in extras for name in _EXTRAS[each]))


def _load_cached(names: Sequence[str]) -> bool:
    """Return False at a kernel that the cache lacks. With no cache to look in, this compiles them."""
    try:
        with cached_only():
            _load(names)
    except NotCached:
        return False
    return True


def _load(names: Sequence[str]) -> None:
    for name in names:
        import_module(f"._kernels.{name}", __package__)


def _compile(*orders: Sequence[str], is_urgent: bool = True) -> None:
    """Fill the cache from a child process for each order, until one is done. Their memory goes with them."""
    with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
        ended, quiet = queue.SimpleQueue[int](), subprocess.DEVNULL
        for order in orders:
            modules = [f"{__package__}._kernels.{name}" for name in order]
            command = [sys.executable, "-c", _CHILD, str(Path(__file__).parents[1]), *modules]
            child = stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            )
            if not is_urgent and hasattr(os, "setpriority"):
                os.setpriority(os.PRIO_PROCESS, child.pid, 19)
            threading.Thread(target=lambda child=child: ended.put(child.wait()), daemon=True).start()
        ended.get()
