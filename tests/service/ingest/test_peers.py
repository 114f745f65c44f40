"""Following other services, against a scripted one on loopback."""

import contextlib
import json
import logging
import queue
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from service.api.health import Health
from service.ingest import peers
from service.ingest.peers_events import MAX_EVENT_BYTES, read_events
from service.outputs.dispatch import Outputs
from service.runtime.reports import WorkerReport
from service.settings import load_settings

TOKEN = "hush-hush"


def estimate(**changes):
    place = {"station": "array", "latitude_deg": 0.0, "longitude_deg": 0.01, "heading_deg": 0.0}
    angles = {"aoa_deg": -45.0, "bearing_deg": 315.0, "ci95_total_deg": [-47, -43]}
    return (
        {"stream": "array", "state": "ok", "time": datetime.now(UTC).isoformat()} | place | angles | changes
    )


class Scripted(ThreadingHTTPServer):
    """It answers with `status` and `headers`, and then sends what it is told to. None hangs up."""

    def __init__(self, status=200, **headers):
        super().__init__(("127.0.0.1", 0), Handler)
        self.status, self.headers = status, {"content-type": "text/event-stream"} | headers
        self.url, self.asked, self.script = f"http://127.0.0.1:{self.server_port}", [], queue.SimpleQueue()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def say(self, *events):
        for each in events:
            self.script.put(
                b"data: %b\n\n" % (each if isinstance(each, bytes) else json.dumps(each).encode())
            )

    def __exit__(self, *_):
        for _ in self.asked:
            self.script.put(None)
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append((self.path, self.headers["authorization"]))
        self.send_response(status := self.server.status)
        for each in self.server.headers.items():
            self.send_header(*each)
        self.end_headers()
        with contextlib.suppress(OSError):
            while status == 200 and (data := self.server.script.get()):
                self.wfile.write(data)

    def log_message(self, *_):
        pass


@pytest.fixture
def follow(monkeypatch):
    monkeypatch.setattr(peers, "_FIRST_RETRY_S", 0.01)
    with contextlib.ExitStack() as stack:

        def follow(*stations, **flags):
            tables = [
                {"url": stack.enter_context(each).url, "name": name, "token": TOKEN}
                for name, each in zip("abc", stations, strict=False)
            ]
            outputs = Outputs(load_settings({"peers": tables, "history": False} | flags, environ={}))
            stack.callback(outputs.close)
            idle = [WorkerReport("tcp://127.0.0.1:5555", "running")]
            outputs.health = lambda: Health.of(idle, outputs.faults(), 0, peers=outputs.peers.reports())
            outputs.peer = lambda: outputs.peers.reports()[0]
            return outputs

        yield follow


def test_two_stations_with_one_name_and_wrong_clocks_give_a_fix_that_is_dated_now(follow, until):
    hub = follow(one := Scripted(), other := Scripted())
    assert hub.health().status == "waiting"
    one.say(estimate(time="1970-01-02T00:00:00Z"))
    other.say(estimate(time="2093-01-01T00:00:00Z", longitude_deg=-0.01, bearing_deg=45.0))
    (fix,) = until(lambda: [each for each in hub.fixer.latest[0] if each.ellipse95])
    assert (fix.latitude_deg, fix.longitude_deg) == pytest.approx((0.01, 0), abs=1e-4)
    assert fix.stations == ["a/array", "b/array"]
    assert fix.time.timestamp() == pytest.approx(time.time(), abs=30)
    until(hub.health, lambda health: health.status == "ok")
    assert one.asked == [("/v1/events?kinds=estimate,transmission", f"Bearer {TOKEN}")]


def test_bad_and_huge_events_are_counted_and_harm_nothing(follow, until, caplog):
    hub = follow(station := Scripted())
    bad = [b"{", b"[]", b"\xff", b'{"a":' * 20_000, b" " * 2 * MAX_EVENT_BYTES, {}, estimate(stream="a b")]
    bad += [
        estimate(latitude_deg=91),
        estimate(bearing_deg="north"),
        estimate(sources=[1]),
        estimate(time=TOKEN),
    ]
    station.say(*bad, estimate(), estimate(time=TOKEN))
    peer = until(hub.peer, lambda peer: peer.events + peer.rejected_events == len(bad) + 2)
    assert (peer.state, peer.events, peer.connections, hub.fixer.bearings_taken) == ("ok", 1, 1, 1)
    assert peer.last_error and "bad event" in caplog.text
    assert TOKEN not in hub.health().model_dump_json() + caplog.text


def test_a_flood_is_slowed_and_named_and_the_other_fixes_go_on(follow, until, monkeypatch):
    monkeypatch.setattr(peers, "_MOST_EVENTS", 100)
    hub = follow(flood := Scripted(), one := Scripted(), other := Scripted())
    flood.say(*(estimate(frequency_hz=2e8 + 1e5 * step) for step in range(5000)))
    until(
        hub.health, lambda health: any("a sends over 100 events a second" in each for each in health.reasons)
    )
    one.say(estimate())
    other.say(estimate(longitude_deg=-0.01, bearing_deg=45.0))
    until(lambda: [each for each in hub.fixer.latest[0] if each.ellipse95])
    assert hub.peer().state == "flooding" and hub.peer().events < 5000


def test_events_are_the_same_however_the_bytes_are_cut():
    wire = b": hello\r\n\r\nevent: x\r\ndata:1\r\ndata:2\r\n\r\ndata:3\n\ndata:unfinished\n"
    for size in (1, 2, 7, 100):
        assert list(read_events(wire[at : at + size] for at in range(0, len(wire), size))) == [b"1\n2", b"3"]


def test_a_scan_s_estimate_and_a_stale_one_add_no_bearing(follow, until):
    hub = follow(station := Scripted())
    station.say(estimate(kind="transmission", active=True), estimate(), estimate(state="stale"))
    until(hub.peer, lambda peer: peer.events == 3)
    peer = hub.peer()  # A report's state may be older than its counts.
    assert (hub.fixer.bearings_taken, peer.state) == (1, "silent") and "array is stale" in peer.reason
    station.say(estimate())
    until(hub.peer, lambda peer: (peer.events, peer.state) == (4, "ok"))
    assert hub.fixer.bearings_taken == 2


def test_a_refusal_shows_and_clears(follow, until):
    hub = follow(station := Scripted(401))
    health = until(hub.health, lambda health: health.status == "degraded")
    assert health.reasons == ["The peer a refuses the token, or needs one (HTTP 401)."]
    station.status = 200
    station.say(estimate())
    assert until(hub.health, lambda health: health.status == "ok").reasons == []


def test_neither_a_redirect_nor_a_proxy_gets_the_token(follow, until, monkeypatch):
    with Scripted(404) as elsewhere:
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, elsewhere.url)
        monkeypatch.setenv("no_proxy", "")
        hub = follow(Scripted(307, location=f"{elsewhere.url}/v1/events"))
        assert "redirects" in until(hub.peer, lambda peer: peer.state == "refused").reason
        assert elsewhere.asked == []


def test_an_address_where_nothing_listens_is_named_as_the_cause(follow, until):
    station = Scripted()
    hub = follow(station)
    until(lambda: hub.peer().connections)
    station.__exit__()
    until(lambda: hub.peer().reason == "The peer a cannot be reached: connection refused.")


def test_a_dead_link_is_noticed_and_made_again(follow, until, monkeypatch, caplog):
    monkeypatch.setattr(peers, "_DEAD_S", 0.1)
    hub = follow(Scripted())
    with caplog.at_level(logging.WARNING):
        until(hub.peer, lambda peer: peer.connections > 1)
    assert "not even a keep-alive" in caplog.text


def test_a_station_that_is_silent_or_has_no_position_says_so(follow, until):
    hub = follow(station := Scripted(), silent_after=0.2)
    assert "no new estimate" in until(hub.peer, lambda peer: peer.state == "silent").reason
    for event, state in ((estimate(latitude_deg=None), "unusable"), (estimate(), "ok")):
        until(lambda event=event: station.say(event) or hub.peer().state, state.__eq__)
    assert until(lambda: hub.fixer.stations.listed(time.monotonic())[0].silent)


def test_a_peer_of_the_first_release_is_told_to_upgrade(follow, until):
    answers = json.loads((Path(__file__).parents[2] / "released/0.1.0/answers.json").read_text())
    hub = follow(station := Scripted())
    station.say(answers["history"]["roof"][0])
    assert "upgrade it" in until(hub.peer, lambda peer: peer.state == "unusable").reason


def test_a_service_at_two_addresses_is_followed_once_and_the_other_stands_by(follow, until):
    stations = [Scripted(**{peers.ID_HEADER: "same"}) for _ in range(2)]
    hub = follow(*stations)
    states = until(lambda: [each.state for each in hub.peers.reports()], lambda states: "duplicate" in states)
    spare = states.index("duplicate")
    stations[1 - spare].status = 503
    stations[1 - spare].script.put(None)
    until(lambda: stations[spare].say(estimate()) or hub.peers.reports()[spare].state == "ok")


def test_stopping_ends_a_link_that_is_waiting(follow, until):
    before = set(threading.enumerate())
    hub = follow(Scripted())
    until(lambda: hub.peer().connections)
    (link,) = [each for each in set(threading.enumerate()) - before if each.name == "peer"]
    hub.close()
    link.join(peers._DEAD_S / 2)
    assert not link.is_alive()
