"""The kernel cache, in fresh processes. One small module of kernels stands for all."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import psutil
import pytest

from dsp import _warm_up

# The checked cache would look for `dsp._kernels.jit` beside this module, and give way to numba's own.
SMALL = """
from dsp._kernels import jit

@jit.kernel
def half(x: float) -> float:
    return x / 2

@jit.kernel
def double(x: float) -> float:
    return 4 * half(x)

assert double(2.0) == 4.0
print(sum(double.stats.cache_hits.values()))
"""


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small.py").write_text(SMALL)
    return tmp_path


def cache_hits(folder, **more):
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | more
    script = "import sys; sys.path.append(sys.argv[1]); import small"
    return int(subprocess.check_output([sys.executable, "-c", script, folder], env=env))


def test_a_damaged_cache_is_rebuilt(small):
    assert cache_hits(small) == 0
    (code,), (index,) = small.rglob("*double*.nbc"), small.rglob("*half*.nbi")
    whole = code.read_bytes()
    code.write_bytes(whole[:300] + bytes(100) + whole[400:])
    index.write_bytes(index.read_bytes()[:30])
    assert cache_hits(small) == 0
    assert cache_hits(small) == 1


def test_a_miss_can_be_noticed_without_compiling(tmp_path):
    script = "from dsp._kernels import cache\nwith cache.cached_only(): import dsp._kernels.repeats"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    ran = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert ran.stderr.endswith("NotCached\n")
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.skipif(
    not hasattr(numba.config, "CACHE_LOCATOR_CLASSES"), reason="this numba always finds a place"
)
def test_kernels_work_with_nowhere_to_cache(small):
    (small / "cache").touch()
    assert cache_hits(small, NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator") == 0


CHANGES = {
    "a class is gone": "del caching.FunctionCache",
    "a method is renamed": "rename('_data_path', '_path_of_data')",
    "arguments differ": "rename('_dump(data)', '_dump(0, data)', '_dump(self, ', '_dump(self, n, ')",
}
LATER_NUMBA = """
import inspect
from numba.core import caching, ccallback  # The second would import a deleted class later.

def rename(*names):
    source = inspect.getsource(caching.IndexDataCacheFile)
    for old, new in zip(names[::2], names[1::2]):
        assert old in source
        source = source.replace(old, new)
    exec(source, vars(caching))
"""


@pytest.mark.parametrize("change", CHANGES)
def test_numbas_own_cache_serves_when_its_private_classes_change(small, change):
    script = f"{LATER_NUMBA}\n{CHANGES[change]}\nimport sys; sys.path.append(sys.argv[1])\n"
    script += "import small; del sys.modules['small']; import small"
    assert subprocess.check_output([sys.executable, "-c", script, small]).split() == [b"0", b"1"]


def test_the_compilers_end_with_a_parent_that_is_killed(tmp_path, until):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with psutil.Popen([sys.executable, "-c", "import dsp; dsp.warm_up()"], env=env) as parent:
        children = until(parent.children, lambda found: len(found) == 2)
        parent.kill()

    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(has_ended, children)))
    # They did not end by finishing. A first kernel may be there, if the kill came late.
    assert not list(tmp_path.rglob("*fit_wave*.nbc"))


def test_every_module_of_kernels_is_warmed_up():
    folder = Path(_warm_up.__file__).with_name("_kernels")
    with_kernels = {path.stem for path in folder.glob("*.py") if "\n@kernel" in path.read_text("utf-8")}
    assert with_kernels == {*_warm_up._FIRST, *_warm_up._LAST}.union(*_warm_up._EXTRAS.values())


def test_a_warm_start_loads_every_kernel_so_that_no_stream_waits_for_one(kernels):
    script = "import sys, dsp; dsp.warm_up(()); assert not dsp._warm_up.is_compiling(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {f"dsp._kernels.{name}" for each in _warm_up._EXTRAS.values() for name in each} <= set(loaded)
    assert {"scipy.optimize", "scipy.fft"}.isdisjoint(loaded)
