"""Fixes in the running service: its routes, events, history and limits."""

import contextlib
import json
import runpy
import time
from datetime import UTC, datetime
from xml.etree import ElementTree

import httpx
import numpy as np
import pytest
import zmq

from clients.rest import Client
from clients.sender import Sender
from service import ids
from service.locating.fix import Ellipse, Fix
from service.outputs import dispatch, fix_log, fixer
from service.outputs.fix_log import FixLog
from service.outputs.stations import Stations
from service.server import Server
from service.settings import load_settings

ANY_PORT = "tcp://127.0.0.1:*"


@pytest.fixture
def start(kernels, until, plane_wave, tmp_path, monkeypatch):
    monkeypatch.setattr(fixer, "_PERIOD_S", 0.02)

    @contextlib.contextmanager
    def start(**flags):
        given = {"http": "0", "zmq": ANY_PORT, "data_dir": tmp_path, "interval": 0.01, "token": "word"}
        server = Server(load_settings(given | {"window": 500, "stale_after": 600} | flags, environ={}))
        with contextlib.ExitStack() as stack:
            stack.callback(server.stop)
            until(server.ready)
            server.client = client = stack.enter_context(Client(server.url, token="word"))
            headers = {"Authorization": "Bearer word"}
            server.http = stack.enter_context(
                httpx.Client(base_url=server.url, headers=headers, trust_env=False)
            )

            def cross(**more):
                """Two stations on the equator look at a point 0.01° north of the middle."""
                for name, side in (("east", 1), ("west", -1)):
                    with Sender(server.reports()[0].address, name, frequency_hz=433.92e6) as sender:
                        place = {
                            "latitude_deg": 0,
                            "longitude_deg": 0.01 * side,
                            "heading_deg": -30 * side % 360,
                        }
                        sender.send(plane_wave(-15 * side, 500), **place, **more)
                (fix,) = until(lambda: [each for each in client.fixes() if len(each["stations"]) == 2])
                assert (fix["latitude_deg"], fix["longitude_deg"]) == pytest.approx((0.01, 0), abs=2e-4)
                return fix

            server.cross = cross
            yield server

    return start


def test_every_output_shows_the_fix_to_those_who_ask(start, until, plane_wave):
    with start(pub=ANY_PORT) as server, zmq.Context() as context, contextlib.ExitStack() as stack:
        get = server.http.get
        assert get("/v1/plan").json() == {"stations": [], "bearings": [], "fixes": [], "limits_reached": []}
        old, new = (stack.enter_context(context.socket(zmq.SUB)) for _ in range(2))
        for socket, topic in ((old, ""), (new, "/fix/")):
            socket.linger, socket.rcvtimeo = 0, 20_000
            socket.connect(server.pub_address)
            socket.subscribe(topic)
        # PUB drops what it sends before a subscription arrives. Once a later one works, it has.
        new.subscribe("probe")
        with Sender(server.reports()[0].address, "probe") as probe:
            until(lambda: probe.send(plane_wave(0, 500, seed=probe.index)) or (old.poll(0) and new.poll(0)))
        until(lambda: server.client.aoa("probe")["end_index"] == probe.index)
        plain, asked = (
            stack.enter_context(server.http.stream("GET", f"/v1/events{query}")).iter_lines()
            for query in ("", "?kinds=fixes&stream=east")
        )
        fix = server.cross()
        point = get("/v1/fixes?format=geojson").json()["features"][0]["geometry"]
        assert point["coordinates"] == [fix["longitude_deg"], fix["latitude_deg"]]
        assert len(ElementTree.fromstring(get("/v1/fixes?format=kml").content).findall(".//{*}Point")) == 1
        assert get("/v1/fixes?format=gpx").status_code == 422
        plan = get("/v1/plan").json()
        assert [(each["name"], each["path"]) for each in plan["stations"]] == [
            ("east", [[0, 0.01]]),
            ("west", [[0, -0.01]]),
        ]
        lines = {each["station"]: each["bearing_deg"] for each in plan["bearings"]}
        assert lines == pytest.approx({"east": 315, "west": 45}, abs=0.5)
        assert plan["fixes"] == [fix]
        assert (
            fix["range_m"] == pytest.approx(1569, abs=30)
            and min(abs(fix["bearing_deg"] - b) for b in (45, 315)) < 1
        )
        heat = get(f"/v1/fixes/{fix['id']}/heat").json()
        assert np.mean(heat["corners"][1:], axis=0) == pytest.approx((0.01, 0), abs=3e-4)
        assert (
            heat["levels"][32][32] < 30 < 95 < heat["levels"][0][0] and get("/v1/fixes/1/heat").json() is None
        )
        assert f'mtdoa_fix_latitude_deg{{fix="{fix["id"]}"}} {fix["latitude_deg"]}' in get("/metrics").text
        for route in ("fixes", "fixes/history", "plan"):
            assert httpx.get(f"{server.url}/v1/{route}", trust_env=False).status_code == 401
        until(new.recv_multipart, lambda message: (message[0], json.loads(message[1])) == (b"/fix/", fix))
        lines = (line for line in asked if line and not line.startswith(":"))
        until(
            lambda: (next(lines), json.loads(next(lines).removeprefix("data: "))),
            lambda event: event == ("event: fix", fix),
        )
        server.stop()
        topics = set()
        while not topics >= {b"east", b"west"} or old.poll(100):
            topics.add(old.recv_multipart()[0])
        assert topics == {b"probe", b"east", b"west"}
        assert not [line for line in plain if "ellipse95" in line]
        assert not list(lines)


def test_stored_fixes_outlive_the_service_and_come_in_pages(start):
    last = []
    for _ in range(2):
        with start() as server:
            last.append(server.cross())
    with start() as server:
        rows = server.client.fix_history()["fixes"]
        assert server.client.fixes() == [] and last[0] in rows and rows[-1] == last[1]
        first = server.client.fix_history(limit=1)
        assert first["fixes"] + server.client.fix_history(cursor=first["next"])["fixes"] == rows
        assert (
            server.http.get("/v1/fixes/history?format=kml&limit=1").headers["x-next-cursor"] == first["next"]
        )
        exported = server.http.get(
            "/v1/fixes/history", params={"format": "geojson", "since": last[1]["time"]}
        )
        assert {each["properties"]["time"] for each in exported.json()["features"]} == {last[1]["time"]}


@pytest.mark.parametrize("whose", ["sender's", "service's"])
def test_fixes_are_stored_after_a_clock_that_was_ahead_is_put_right(start, until, monkeypatch, whose):
    monkeypatch.setattr(fix_log, "_SOONEST_S", 0)
    monkeypatch.setattr(fix_log, "_LATEST_S", 0)
    ahead_ns, time_ns = 45 * 86_400 * 10**9, time.time_ns
    with start() as server:
        if whose == "sender's":
            early = server.cross(time_ns=time_ns() + ahead_ns)
        else:
            with monkeypatch.context() as wrong:
                wrong.setattr(time, "time_ns", lambda: time_ns() + ahead_ns)
                early = server.cross()
        server.cross()
        (fix,) = until(server.client.fixes, lambda fixes: fixes[0]["bearings_used"] == 4)
        assert datetime.fromisoformat(fix["time"]).timestamp() == pytest.approx(time.time(), abs=600)
        until(lambda: server.client.fix_history()["fixes"], lambda rows: early in rows and fix in rows)


def test_two_runs_at_the_same_time_of_day_share_no_id(monkeypatch):
    monkeypatch.setattr(time, "time_ns", lambda: 20 * 10**9)
    runs = [runpy.run_path(ids.__file__)["IDS"] for _ in range(2)]
    assert len({next(run) for run in runs for _ in range(1000)}) == 2000


def test_a_full_queue_costs_a_fix_no_bearing(start, until, monkeypatch):
    monkeypatch.setattr(dispatch, "_QUEUE_OFFERS", 0)
    with start(max_stations=1) as server:
        assert server.cross()["bearings_used"] == 2
        until(lambda: 'mtdoa_dropped_estimates_total{output="all"} 2.0' in server.http.get("/metrics").text)
        assert server.client.health()["limits_reached"] == ["max_stations"]


def fix_at(second, north_deg=0.0, major_m=100.0):
    return Fix(
        id=1,
        frequency_hz=None,
        latitude_deg=north_deg,
        longitude_deg=0,
        ellipse95=Ellipse(major_m=major_m, minor_m=50, orientation_deg=0),
        bearings_used=second,
        bearings_rejected=0,
        stations=["a", "b"],
        time=datetime.fromtimestamp(second, UTC),
        warnings=[],
        warning_codes=[],
    )


def test_a_fix_is_stored_when_new_when_changed_once_a_minute_and_at_its_end():
    log, rows = FixLog(), []
    for second in range(140):
        rows += log.due([fix_at(second, north_deg=0.001 * (second >= 70) + 1e-6 * second)], second)
    for second in range(140, 150):  # It is no longer heard, and its bearings age.
        rows += log.due([fix_at(139, major_m=10 * second)], second)
    rows += log.due([], 150)
    assert [(each.bearings_used, each.ellipse95.major_m) for each in rows] == [
        (at, 100) for at in (0, 60, 70, 130, 139)
    ]


def test_a_bearing_with_the_same_time_as_the_last_is_still_news():
    log, first = FixLog(), fix_at(2)
    second = first.model_copy(update={"bearings_used": 3, "stations": ["a", "b", "c"]})
    assert log.due([first], 0) + log.due([second], 10) == [first, second]


def test_a_path_is_thinned_at_its_limit_and_forgotten_in_time():
    full = []
    stations = Stations(load_settings({"max_path_points": 20, "fix_keep": 500}, environ={}), full.append)
    for second in range(100):
        stations.place("car", (second * 1e-3, 0), 0, second)
        stations.place("mast", (0, (180 - 1e-6) * (-1) ** second), None, second)
    car, mast = stations.listed(100)
    assert 10 <= len(car.path) <= 20 and (car.path[0], car.path[-1]) == ((0, 0), (0.099, 0))
    assert len(mast.path) == 1 and set(full) == {"max_path_points"}
    assert stations.listed(600) == []
