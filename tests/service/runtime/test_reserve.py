"""A stream with a table is looked after before it is ever heard."""

import httpx
import pytest

from clients.sender import Sender
from service.block import Block
from service.runtime.budget import Budget
from service.runtime.roster import Roster
from service.server import Server
from service.settings import Limits, Settings, StreamSettings, load_settings

ROOM_FOR_THREE = Limits(max_memory_bytes=4_000_000)


def test_a_stream_that_is_never_heard_degrades_health_and_has_metrics(kernels, tmp_path, plane_wave, until):
    (config := tmp_path / "a.toml").write_text(
        'streams.roof.stale_after = "50ms"\nstreams.slow.stale_after = "1h"'
    )
    server = Server(load_settings({"http": "0", "zmq": "tcp://127.0.0.1:*", "history": False}, config, {}))
    try:
        until(server.ready)
        with httpx.Client(base_url=server.url, trust_env=False) as http:
            health = until(lambda: http.get("/health").json(), lambda now: now["status"] == "degraded")
            assert health["reasons"] == ["Stream roof has never been heard: no block named roof has come."]
            assert {
                'mtdoa_state{state="stale",stream="roof"} 1.0',
                'mtdoa_state{state="warming_up",stream="slow"} 1.0',
                'mtdoa_snapshots_total{stream="roof"} 0.0',
                'mtdoa_health{status="degraded"} 1.0',
            } <= set(http.get("/metrics").text.splitlines())
            with Sender(server.reports()[0].address, "roof") as sender:
                sender.send(plane_wave(0))
            metrics = until(lambda: http.get("/metrics").text, lambda text: 'roof"} 2000.0' in text)
            assert metrics.count('mtdoa_snapshots_total{stream="roof"}') == 1
            assert http.delete("/v1/streams/roof").is_success
            assert http.get("/health").json()["status"] == "waiting"
    finally:
        server.stop()


@pytest.mark.parametrize("same_input", [True, False])
def test_strays_cannot_starve_a_stream_with_a_table(kernels, plane_wave, same_input):
    settings = Settings(limits=ROOM_FOR_THREE, streams={"roof": StreamSettings()})
    budget = Budget(settings.limits)
    strays = Roster(settings, budget)
    home = strays if same_input else Roster(settings, budget)

    def refused(index):
        return [name for name in "abcd" if strays.deliver(Block(name, plane_wave(0), index), now=0)]

    assert refused(0) == ["d"]
    assert home.deliver(Block("roof", plane_wave(20), 0), now=0) is None
    strays.expire(now=0)
    assert refused(2000) == ["c", "d"]
    assert [strays.streams[name].report(0).counters.blocks for name in "abc"] == [2, 2, 0]
    assert home.streams["roof"].measure_if_due(now=1)
    assert home.streams["roof"].report(1).measurement.result.aoa_deg == pytest.approx(20, abs=0.3)


def test_a_claim_that_cannot_be_met_costs_no_stray_its_window(kernels, plane_wave):
    settings = Settings(limits=ROOM_FOR_THREE, streams={"roof": StreamSettings(window=8000)})
    roster = Roster(settings, Budget(settings.limits))
    roster.deliver(Block("a", plane_wave(0), 0), now=0)
    assert "max_memory_bytes" in str(roster.deliver(Block("roof", plane_wave(0, sensors=64), 0), now=0))
    roster.expire(now=0)
    assert roster.streams["a"].report(0).counters.blocks == 1
