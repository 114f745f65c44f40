"""Changing, resetting, removing and expiring streams, and the limits that they share."""

import httpx
import pytest

from clients.sender import Sender

CONFIG = """
window = 2000
interval = 0.02
stale_after = 600
max_memory_bytes = 30_000_000
"""
WIDE_BAND = {"sample_rate_hz": 2.4e6, "frequency_hz": 4e8, "spacing_m": 0.3, "band_hz": [-1e6, 1e6]}


@pytest.fixture(scope="module")
def running(serve, tmp_path_factory):
    config = tmp_path_factory.mktemp("changes") / "mtdoa.toml"
    config.write_text(CONFIG)
    with serve("--config", config) as service:
        yield service


@pytest.fixture(scope="module")
def feed(running, until, plane_wave):
    """Send a stream's next block, and return its estimate. One sender never repeats an index."""
    with Sender(running.zmq) as sender:

        def feed(stream, angle=20):
            sender.stream = stream
            sender.send(plane_wave(angle))
            return until(lambda: running.client.aoa(stream), lambda got: got["end_index"] == sender.index)

        yield feed


def test_a_change_takes_effect_and_counters_carry_on(running, feed):
    feed("a")
    status = running.client.change(
        "a", window=1000, method="mt-refined", omega=9, sector_deg=[0, 60], heading_deg=90
    )
    assert (status["window"], status["state"], status["counters"]["blocks"]) == (1000, "warming_up", 1)
    estimate = feed("a")
    assert (estimate["snapshots"], estimate["method"], estimate["omega"]) == (1000, "mt-refined", 9)
    assert estimate["bearing_deg"] == pytest.approx(110, abs=0.2)
    assert running.client.change("a", stale_after=500)["state"] == "ok"
    assert running.client.change("a", omega=None)["settings"]["omega"] is None


def test_an_infinite_omega_is_no_weighting_and_survives_a_round_trip(running, feed):
    feed("plain")
    settings = running.client.change("plain", omega="inf")["settings"]
    assert running.client.change("plain", **settings)["settings"]["omega"] == "inf"
    estimate = feed("plain")
    assert (estimate["omega"], estimate["effective_snapshots"]) == (None, pytest.approx(2000))


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"method": "esprit"}, "method"),
        ({"omega": -1}, "omega"),
        ({"omega": "-inf"}, "omega"),
        ({"omega": True}, "omega: give a number, not true"),
        ({"sector_deg": [False, 30]}, "two numbers"),
        ({"positions": []}, "positions"),
        ({"sample_rate_hz": 1e308, "window": "9s"}, "sample_rate_hz"),
        ({"widnow": 5}, "did you mean window"),
        ({"sources": 4}, "at most 3"),
        ({"sector_deg": [30, -30]}, "must rise"),
        ({"window": "1s"}, "sample_rate_hz"),
        ({"channels": [0, 7]}, "only channels"),
        ({"calibration": "cal.json"}, "not a path"),
        ({"calibration": {}}, r"calibration: \w+ is missing"),
        ({"from_stream": "a"}, "cannot change"),
        (WIDE_BAND | {"window": 2**19}, "max_memory_bytes = 30000000"),
    ],
)
def test_a_refused_change_changes_nothing(running, feed, wrong, cause):
    before = feed("b")
    settings = running.client.stream("b")["settings"]
    with pytest.raises(ValueError, match=cause):
        running.client.change("b", heading_deg=5, **wrong)
    assert running.client.stream("b")["settings"] == settings
    assert running.client.aoa("b")["aoa_deg"] == before["aoa_deg"]


@pytest.mark.parametrize(
    ("body", "code"),
    [(b"{", 422), (b"[]", 422), (b'{"omega": NaN}', 422), (b'{"\\ud800": 1}', 422), (b" " * 70_000, 413)],
    ids=range(5),
)
def test_a_bad_body(running, feed, body, code):
    feed("b")
    assert httpx.patch(f"{running.url}/v1/streams/b", content=body, trust_env=False).status_code == code


def test_reset_and_remove(running, feed):
    client = running.client
    feed("c")
    client.change("c", window=6000)
    feed("c")
    assert client.reset("c")["state"] == "warming_up"
    assert feed("c", -30)["aoa_deg"] == pytest.approx(-30, abs=0.2)
    client.remove("c")
    for ask in (client.aoa, client.reset, client.remove, client.change):
        with pytest.raises(LookupError):
            ask("c")
    feed("c")
    assert (client.stream("c")["window"], client.stream("c")["counters"]["blocks"]) == (2000, 1)


def test_only_a_stream_that_nobody_set_up_expires(serve, until, plane_wave, tmp_path):
    (tmp_path / "mtdoa.toml").write_text("expire_after = 0.7\n[streams.kept]")
    with serve("--config", tmp_path / "mtdoa.toml") as service, Sender(service.zmq) as sender:

        def hear(name):
            """Each is kept alive until it has been seen, since it may expire at any moment."""
            sender.stream = name
            sender.send(plane_wave(0, seed=sender.index))

        hear("kept")
        until(lambda: hear("changed") or service.client.change("changed", heading_deg=1))
        until(lambda: hear("stray") or service.client.stream("stray"))
        left = until(service.client.streams, lambda streams: len(streams) < 3)
    assert [stream["name"] for stream in left] == ["changed", "kept"]


def test_streams_share_the_memory_limit_and_give_memory_back(running, feed, until, plane_wave):
    client = running.client
    feed("big")
    feed("bigger")
    client.change("big", method="mt-refined", window=262_144)
    client.change("bigger", method="mt-refined", window=262_144)
    with Sender(running.zmq, "wide") as sender:
        x = plane_wave(10, 200, sensors=7)
        sender.send(x)
        until(lambda: client.change("wide", interval=0.03))
        with pytest.raises(ValueError, match="max_memory_bytes"):
            client.change("wide", window=10**6)
        client.remove("big")
        client.remove("bigger")
        assert client.change("wide", window=10**6)["window"] == 10**6
