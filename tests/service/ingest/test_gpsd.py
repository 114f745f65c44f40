"""What gpsd's reports mean, the connection that reads them, and a real gpsd."""

import contextlib
import functools
import math
import operator
import os
import shutil
import signal
import subprocess
import tempfile

import pytest

from service.ingest import gpsd, gpsd_reports
from service.ingest.gpsd import Gpsd
from service.ingest.gpsd_reports import Navigator
from tests.service.ingest.gpsd_server import NO_FIX, NO_HEADING, GpsdServer, att, line, tpv

HERE = 51.5, -0.1
DRIVING = tpv(track=40, speed=10)


def gist(pose):
    """The heading, the position and the warning's code. What is withdrawn reads "lost"."""
    return pose and (
        "lost" if pose.is_heading_lost else pose.heading_deg,
        "lost" if pose.is_lost else pose.position,
        pose.warning and pose.warning[0],
    )


STORIES = {
    "a halt holds the last good course": [
        (0, tpv(track=200, speed=0.1), (None, HERE, "no_heading")),
        (1, DRIVING, (40, HERE, None)),
        (2, tpv(track=200, speed=1.9), (40, HERE, "heading_held")),
        (3, tpv(speed=0), (40, HERE, "heading_held")),
        (4, tpv(track=360, speed=2), (0, HERE, None)),
    ],
    "a long crawl forgets it, also across the date line": [
        (0, tpv(0, 180, track=40, speed=10), (40, (0, 180), None)),
        (1, tpv(0, -179.9996, speed=1), (40, (0, -179.9996), "heading_held")),
        (2, tpv(0, -179.9995, speed=1), ("lost", (0, -179.9995), "no_heading")),
    ],
    "a fix in parts is no halt": [
        (0, DRIVING, (40, HERE, None)),
        (1, tpv(speed=10), (None, HERE, None)),
        (1, {"class": "TPV", "device": "/dev/a", "mode": 0}, None),
        (1, {"class": "TPV", "device": "/dev/a", "mode": 3}, None),
        (3, tpv(), (40, HERE, "heading_held")),
    ],
    "a tunnel takes the course too": [
        (0, NO_FIX, (None, "lost", "no_fix")),
        (1, DRIVING, (40, HERE, None)),
        (2, DRIVING | {"mode": 1}, ("lost", "lost", "no_fix")),
        (3, DRIVING | {"status": 5}, ("lost", "lost", "no_fix")),
        (4, tpv(track=40, speed=0), ("lost", HERE, "no_heading")),
        (5, DRIVING, (40, HERE, None)),
    ],
    "silence is no fix": [
        (0, DRIVING, (40, HERE, None)),
        (2, {"class": "SKY"}, None),
        (2, None, None),
        (3, None, ("lost", "lost", "no_fix")),
    ],
    "a compass beats the course while it speaks": [
        (0, DRIVING, (40, HERE, None)),
        (0, att(70), (70, None, None)),
        (1, DRIVING, (None, HERE, None)),
        (1, tpv(speed=0), (None, HERE, None)),
        (2, att(80, mag_st="C"), None),
        (2, {"class": "ATT", "mheading": 80}, None),
        (3, tpv(speed=0), (70, HERE, "heading_held")),
        (4, DRIVING, (40, HERE, None)),
    ],
    "a compass works in a tunnel": [
        (0, att(70), (70, "lost", "no_fix")),
        (1, NO_FIX, (None, "lost", "no_fix")),
        (3, None, ("lost", "lost", "no_fix")),
    ],
    "one receiver is followed until it fails": [
        (0, DRIVING, (40, HERE, None)),
        (0, NO_FIX | {"device": "/dev/c"}, None),
        (0, tpv(1, 2, device="/dev/c"), None),
        (1, NO_FIX, ("lost", "lost", "no_fix")),
        (1, tpv(1, 2, device="/dev/c", track=9, speed=9), (9, (1, 2), None)),
    ],
}


@pytest.mark.parametrize("story", STORIES)
def test_what_reports_mean(story):
    navigator = Navigator("gpsd")
    told = [
        navigator.take(line(each), at) if each else navigator.expire(at) for at, each, _ in STORIES[story]
    ]
    assert list(map(gist, told)) == [expected for *_, expected in STORIES[story]]


def drive(compass, course, speed=lambda at: 10, seconds=40):
    """Return the heading in force and the pose after each fix: one a second, with a compass at 10 Hz."""
    navigator, heading, told = Navigator("gpsd"), None, []
    for step in range(10 * seconds):
        at = step / 10
        reports = [compass(at), *([] if step % 10 else [tpv(track=course(at) % 360, speed=speed(at))])]
        for pose in filter(None, [navigator.take(line(each), at) for each in reports]):
            heading = heading if pose.heading_deg is None else pose.heading_deg
            if pose.position:
                told.append((heading, pose))
    return told


def slalom(at):
    """Up to 30°/s."""
    return 60 * math.sin(at / 2) % 360


@pytest.mark.parametrize(
    ("compass", "course", "speed"),
    [
        (slalom, lambda at: slalom(at - 1), lambda at: 10),
        (lambda at: slalom(at - 0.5), slalom, lambda at: 10),
        (lambda at: 30 * at % 360, lambda at: 30 * at - 40, lambda at: 5),
        (lambda at: 70, lambda at: 250 if 10 < at < 25 else 70, lambda at: 3),
        (lambda at: 70, lambda at: 110 if at == 9 else 72, lambda at: 10),
        (lambda at: 70, lambda at: 200, lambda at: 1),
    ],
    ids=["a late course", "a late compass", "circling", "reversing", "one bad fix", "standing"],
)
def test_a_good_compass_is_used_without_a_warning(compass, course, speed):
    told = drive(lambda at: att(compass(at)), course, speed)
    assert [(heading, pose.warning) for heading, pose in told[1:]] == [
        (compass(at), None) for at in range(1, 40)
    ]


@pytest.mark.parametrize(
    ("compass", "course", "speed", "from_s", "doubt_deg"),
    [
        (lambda at: att(82), lambda at: 70, 10, 3, 12 / 1.96),
        (lambda at: NO_HEADING, lambda at: 100 + 3 * at, 10, 3, 0),
        (lambda at: att(45), lambda at: 100 if at < 5 else 45, 10, 3, 0),
        (lambda at: att(250), lambda at: 70, 10, 3, 0),
        (lambda at: att(250), lambda at: 70, 3, 34, 0),
    ],
    ids=["magnetic", "always 0", "stuck, and right by chance", "backwards", "backwards and slow"],
)
def test_a_compass_that_disagrees_gives_way_to_the_course(compass, course, speed, from_s, doubt_deg):
    told = drive(compass, course, lambda at: speed)[from_s:]
    expected = [(course(at), "heading_disagrees") for at in range(from_s, 40)]
    assert [(heading, gist(pose)[2]) for heading, pose in told] == expected
    assert told[-1][1].heading_std_deg == pytest.approx(doubt_deg)


def test_a_compass_that_has_only_said_0_is_no_heading():
    assert gist(drive(lambda at: NO_HEADING, slalom, lambda at: 0)[-1][1]) == (None, HERE, "no_heading")


def test_a_compass_that_recovers_is_trusted_again():
    told = drive(lambda at: att(120 if at < 10 else 71), lambda at: 70)
    assert [(told[at][0], gist(told[at][1])[2]) for at in (15, 25)] == [(70, "heading_disagrees"), (71, None)]


@contextlib.contextmanager
def listening(port):
    """Yield a function that returns the gist of every pose so far, and the count of bad reports."""
    poses, bad = [], []
    with contextlib.closing(Gpsd(("127.0.0.1", port), lambda _: None)) as client:

        def heard():
            news = client.take()
            poses.extend(gist(pose) for pose, _ in news.poses)
            bad.append(news.bad_reports)
            return poses, sum(bad)

        yield heard


def test_bad_reports_are_counted_and_harm_nothing(until, monkeypatch):
    monkeypatch.setattr(gpsd_reports, "FRESH_S", 600)
    bad = [
        *(b"$GPRMC\r\n", b"\xff\xfe\n", b"[]\n", b'{"class":"TPV","mode":3,"la\r\n'),
        b'{"class":"TPV","device":"\xff","mode":1}\n',
        b'{"class":"SKY","a":' + b"[" * 20_000 + b"\n",
        b'{"class":"TPV","mode":1}' + b" " * 10 * gpsd.MAX_LINE_BYTES + b"\n",
        *(tpv(lat=91), tpv(lon="west"), tpv(lat=float("nan")), tpv(track=1, speed=-1), att(14223)),
    ]
    with GpsdServer() as server, listening(server.port) as heard:
        until(lambda: server.watchers)
        whole = line(tpv(1, 2, track=50, speed=9))
        server.send(DRIVING, *bad, b"\r\n", whole[:20])
        server.send(whole[20:])
        assert until(heard, lambda got: len(got[0]) > 1) == ([(40, HERE, None), (50, (1, 2), None)], len(bad))


def test_poses_that_nobody_takes_are_bounded(until, monkeypatch):
    monkeypatch.setattr(gpsd_reports, "FRESH_S", 600)
    with GpsdServer() as server, contextlib.closing(Gpsd(("127.0.0.1", server.port), print)) as client:
        until(lambda: server.watchers)
        server.send(*[DRIVING] * 2 * gpsd.MAX_POSES, tpv(1, 2))
        until(lambda: client._whole.position == (1, 2))
        poses = client.take().poses
    assert (len(poses), poses[-1][0].position) == (gpsd.MAX_POSES, (1, 2))


def test_it_outlasts_a_gpsd_that_ends_or_falls_silent(until, reserve_port, monkeypatch):
    monkeypatch.setattr(gpsd, "RETRY_S", 0.02)
    monkeypatch.setattr(gpsd, "SILENCE_S", 0.5)
    monkeypatch.setattr(gpsd_reports, "FRESH_S", 0.2)
    good, lost = (40, HERE, None), ("lost", "lost", "no_fix")
    with contextlib.ExitStack() as stack:
        with GpsdServer(DRIVING, reserve_port()) as first:
            heard = stack.enter_context(listening(first.port))
            until(lambda: heard()[0][-1] == good)
        until(lambda: heard()[0][-1] == lost)
        with GpsdServer(DRIVING, first.port) as second:
            until(lambda: heard()[0][-1] == good)
            connection, second.report = until(lambda: second.watchers[0]), None
            until(lambda: heard()[0][-1] == lost)
            until(lambda: second.watchers[0] is not connection)


def nmea(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def epoch(second, knots=None, course=""):
    """With no speed, there is no fix."""
    place, has_fix = "3330.0000,S,07045.0000,W", knots is not None
    time, place = f"1200{second:02}.00", place if has_fix else ",,,"
    return nmea(f"GPGGA,{time},{place},{has_fix:d},08,1.0,10.0,M,47.0,M,,") + nmea(
        f"GPRMC,{time},{'VA'[has_fix]},{place},{knots or ''},{course},201226,,,{'NA'[has_fix]}"
    )


def test_a_real_gpsd_on_a_drive_with_a_halt_a_tunnel_and_a_compass(
    tmp_path, until, reserve_port, monkeypatch
):
    monkeypatch.setattr(gpsd, "RETRY_S", 0.02)
    monkeypatch.setattr(
        gpsd_reports, "FRESH_S", 0.5
    )  # The log repeats, and each lap must forget the compass.
    path = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
    if not (shutil.which("gpsfake", path=path) and shutil.which("gpsd", path=path)):
        pytest.skip("gpsd and gpsfake are not installed (Debian: gpsd and gpsd-clients)")
    legs = [(20, 40)] * 20 + [(0.2, 200)] * 4 + [()] * 4 + [(0.2, 200)] * 4
    drive = "".join(epoch(second, *leg) for second, leg in enumerate(legs))
    (log := tmp_path / "drive.nmea").write_text(drive + nmea("GPHDT,124.5,T"), newline="")
    port, place = reserve_port(), (-33.5, -70.75)
    story = [(40, place, None), (40, place, "heading_held"), ("lost", "lost", "no_fix")]
    story += [("lost", place, "no_heading"), (124.5, None, None)]

    def in_order(got):
        rest = iter(got[0])
        return all(each in rest for each in story)

    # gpsd listens on loopback alone unless it is told otherwise. A socket's path must be short.
    with tempfile.TemporaryDirectory() as folder, listening(port) as heard:
        command = ["timeout", "30", "gpsfake", "-q", "-P", str(port), "-c", "0.02", log]
        environment = {"PATH": f"/usr/bin{os.pathsep}{path}", "TMPDIR": folder}
        with subprocess.Popen(command, env=environment, start_new_session=True) as fake:
            try:
                assert until(heard, in_order)[1] == 0
            finally:
                os.killpg(fake.pid, signal.SIGKILL)
                subprocess.run(["ipcrm", "-M", f"0x4770{port:04x}"], capture_output=True)  # gpsd leaves it.
