"""A service whose cache lacks the extras, and whose compiler takes for as long as the test likes."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from clients.rest import Client
from clients.sender import Sender
from dsp._warm_up import _EXTRAS

# Every Python that the service starts runs this first. Once it is let go, the real cache has the result.
SLOW_COMPILER = """
import os, pathlib, sys, time

done = pathlib.Path(__file__).with_name("done")

def stall(*_):
    deadline = time.monotonic() + 100  # So that nothing outlives a test that fails.
    while not done.exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    os._exit(0)

if "-c" in sys.orig_argv:  # A child that was started to compile. This spares it from loading numba.
    stall()

from numba.core import caching, event

def load_unless_extra(self, signature, context):
    is_missing = self._py_func.__module__.rpartition(".")[2] in EXTRAS and not done.exists()
    return None if is_missing else load(self, signature, context)

load, caching.Cache.load_overload = caching.Cache.load_overload, load_unless_extra
event.register("numba:compile", type("Stall", (event.Listener,), {"on_start": stall, "on_end": stall})())
"""
SETTINGS = """
window = 4000
interval = 0.02
stale_after = 600
[streams.plain]
sources = "auto"
[streams.real]
spacing_m = 1.5
window = 20_000
"""
FOLLOWERS = {
    "channel": {"bandwidth_hz": 100e3},
    "scan": {"scan": True, "sources": 1},
    "refined": {"method": "mt-refined", "sources": 1},
}


def test_an_input_flows_while_the_kernels_for_other_streams_compile(serve, until, plane_wave, tmp_path):
    extras = [name for each in _EXTRAS.values() for name in each]
    (tmp_path / "sitecustomize.py").write_text(f"EXTRAS = {extras}\n{SLOW_COMPILER}")
    (tmp_path / "mtdoa.toml").write_text(SETTINGS)
    rng = np.random.default_rng(0)
    from_boresight = rng.standard_normal((20_000, 1)) + 0.1 * rng.standard_normal((20_000, 4))

    with (
        ThreadPoolExecutor() as pool,
        serve("--config", tmp_path / "mtdoa.toml", env={"PYTHONPATH": str(tmp_path)}) as service,
        Client(service.url, timeout_s=60) as client,
        Sender(service.zmq, "plain", sample_rate_hz=1e6) as plain,
        Sender(service.zmq, "real", sample_rate_hz=100e6) as real,
    ):

        def flows(step):
            """Two sources, heard from a platform that turns and moves."""
            block = plane_wave(-20, 4000, seed=2 * step) + 0.5 * plane_wave(35, 4000, seed=2 * step + 1)
            plain.send(block, heading_deg=step, latitude_deg=48 + step / 1000, longitude_deg=11)
            return until(lambda: client.aoa("plain"), lambda estimate: estimate["end_index"] == plain.index)

        flows(0)
        added = [pool.submit(client.add, name, "plain", **each) for name, each in FOLLOWERS.items()]
        real.send(from_boresight)
        assert "being compiled" in until(lambda: client.stream("real")["last_error"])
        for step in range(1, 5):
            assert len(flows(step)["sources"]) == 2
        assert not any(each.done() for each in added)
        assert client.health()["rejected_messages"] == 1

        (tmp_path / "done").touch()
        assert [each.result()["name"] for each in added] == list(FOLLOWERS)
        assert until(lambda: real.send(from_boresight) or client.aoa("real")["aoa_deg"]) == pytest.approx(
            0, abs=1
        )
        flows(5)
        assert until(lambda: client.aoa("refined")["aoa_deg"]) == pytest.approx(-20, abs=3)
