"""The kernel cache, in fresh processes. One small module of kernels stands for all."""

import os
import subprocess
import sys

PROBE = """
from dsp._kernels.weighting import evidence
assert evidence(2.0, 12.0, 1.0, 2) == 2.0
print(sum(evidence.stats.cache_hits.values()))
"""


def cache_hits(folder, **more):
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder)} | more
    return int(subprocess.check_output([sys.executable, "-c", PROBE], env=env))


def test_a_damaged_cache_is_rebuilt(tmp_path):
    assert cache_hits(tmp_path) == 0
    for path in tmp_path.rglob("*evidence-*.nbc"):
        code = bytearray(path.read_bytes())
        code[300:400] = bytes(100)
        path.write_bytes(code)
    for path in tmp_path.rglob("*weigh_parts*.nbi"):
        path.write_bytes(path.read_bytes()[:30])
    assert cache_hits(tmp_path) == 0
    assert cache_hits(tmp_path) == 1


def test_a_miss_can_be_noticed_without_compiling(tmp_path):
    script = "from dsp._kernels import cache\nwith cache.cached_only(): import dsp._kernels.weighting"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    ran = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert ran.stderr.endswith("NotCached\n")
    assert not list(tmp_path.rglob("*.nbc"))


def test_kernels_work_with_nowhere_to_cache(tmp_path):
    (tmp_path / "file").touch()
    assert (
        cache_hits(tmp_path / "file" / "cache", NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator") == 0
    )
