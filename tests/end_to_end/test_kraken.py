"""From a Kraken's test server to a bearing: through the service alone, and through the bridge."""

import contextlib
import json
import signal
import time

import httpx
import pytest

from clients.cli.poses import GpsdPoses
from clients.rest import Client
from service.errors import SetupError
from service.ingest.kraken import radio as radio_module
from service.ingest.kraken.heimdall import Heimdall
from service.pipeline.stream import Stream
from service.server import Server
from service.settings import StreamSettings, load_settings
from tests.service.ingest.gpsd_server import GpsdServer, tpv
from tests.service.ingest.kraken_servers import (
    BEARING_DEG,
    RADIUS_M,
    HeimdallServer,
    SuiteServer,
    TurningHeimdall,
)

BEARING = pytest.approx(BEARING_DEG, abs=0.5)
FLAGS = {"http": "127.0.0.1:0", "history": False, "radius_m": RADIUS_M, "window": 4000, "stale_after": 600}
CHANNELS = "[streams.a]\nfrom_stream = 'kraken'\n{}\n[streams.b]\nfrom_stream = 'kraken'\n{}"


@pytest.fixture
def running(kernels, until, tmp_path):
    @contextlib.contextmanager
    def start(toml="", **flags):
        (config := tmp_path / "mtdoa.toml").write_text(toml)
        server = Server(load_settings(FLAGS | flags, config, {}))
        try:
            until(server.ready)
            with Client(server.url) as client:
                yield server, client
        finally:
            server.stop()

    return start


def has_bearing(client, name, frequency_hz):
    return client.stream(name)["frequency_hz"] == frequency_hz and client.aoa(name)["aoa_deg"] == BEARING


def signal_in_mid_frame(radio, process, number):
    def once():
        radio.mid_frame = lambda: None
        process.send_signal(number)
        time.sleep(0.3)  # As a slow link would. The test passes or fails on what the client does meanwhile.

    radio.mid_frame = once


@pytest.mark.parametrize("kind", [HeimdallServer, SuiteServer])
def test_the_service_tunes_the_radio_and_a_patch_retunes_it(kind, running, until):
    with kind() as radio:
        flags = {"kraken": radio.address, "kraken_protocol": radio.protocol}
        with running(**flags, frequency_hz="433.92 MHz", gain_db="30") as (server, client):
            until(lambda: has_bearing(client, "kraken", 433_920_000))
            changed = client.change("kraken", frequency_hz="446.00625M", gain_db=20)
            assert changed["settings"]["gain_db"] == 19.7
            until(lambda: has_bearing(client, "kraken", 446_006_250))
            for refused, headers, status in [
                ({"frequency_hz": 433.92, "gain_db": 9}, {}, 422),
                ({"frequency_hz": 868e6, "gain_db": 297}, {}, 422),
                ({"frequency_hz": 868e6, "window": 1}, {}, 422),
                ({"frequency_hz": 868e6}, {"Origin": "http://elsewhere.invalid"}, 403),
            ]:
                answer = httpx.patch(f"{server.url}/v1/streams/kraken", json=refused, headers=headers)
                assert answer.status_code == status, answer.text
            client.remove("kraken")
            assert until(lambda: client.stream("kraken"))["settings"]["frequency_hz"] == 446_006_250
        tunings = [("gain", 29.7), ("frequency", 433_920_000), ("gain", 19.7), ("frequency", 446_006_250)]
        assert radio.commands == tunings and not radio.dead


def test_a_calibration_is_no_fault_unless_it_never_ends(running, until, monkeypatch):
    monkeypatch.setattr(radio_module, "CALIBRATION_S", 600)
    with HeimdallServer() as radio, running(kraken=radio.address, stale_after=0.3) as (_, client):

        def seen():
            return client.aoa("kraken")["state"], client.health()["status"]

        until(lambda: has_bearing(client, "kraken", 700e6))
        radio.calibrating = 10**6
        until(lambda: client.aoa("kraken")["age_s"] > 0.4)
        until(seen, lambda got: got == ("ok", "ok"))
        monkeypatch.setattr(radio_module, "CALIBRATION_S", 0.1)
        until(seen, lambda got: got == ("stale", "degraded"))


@contextlib.contextmanager
def turning():
    with (
        TurningHeimdall() as radio,
        GpsdServer(lambda: tpv(track=radio.heading_deg(time.monotonic()), speed=9)) as gps,
    ):
        yield radio, gps


def test_the_service_dates_headings_by_the_samples_own_time(running, until):
    """Dated by the frames' arrival, the bearing is never within 8°."""
    with turning() as (radio, gps), running(kraken=radio.address, gpsd=gps.address) as (_, client):
        found = until(
            lambda: client.aoa("kraken"),
            lambda got: got["bearing_deg"] == BEARING and got["end_index"] > radio.LENGTH,
        )
    low, high = found["ci95_total_deg"]
    assert 8 < (high - low) / 2 < 90 and not found["warning_codes"]  # 1.96 × 30°/s × 0.15 s, or more if late.


def test_the_bridge_and_record_date_headings_likewise(kernels, until):
    stream = Stream("k", StreamSettings(radius_m=RADIUS_M, window=4000))
    with turning() as (server, gps), contextlib.closing(GpsdPoses(("127.0.0.1", gps.port))) as poses:
        radio = radio_module.Radio(Heimdall("k"), server.host, server.port, say=print, warn=print)
        with contextlib.closing(radio.blocks(lambda: False)) as frames:

            def bearing_deg():
                for piece, _ in poses.pieces(next(frames)):
                    stream.push(piece)
                return stream.measure().result.bearing_deg

            until(bearing_deg, lambda got: got == BEARING)


def test_channels_share_their_radios_tuning(running, until):
    toml = CHANNELS.format("", "frequency_hz = '433M'")
    with HeimdallServer() as radio, running(toml, kraken=radio.address) as (_, client):
        until(lambda: has_bearing(client, "a", 433e6))
        client.change("a", frequency_hz=440e6)
        client.change("b", gain_db=49.6)
        until(lambda: has_bearing(client, "b", 440e6) and radio.gain_db == 49.6)
        assert client.stream("a")["settings"]["gain_db"] == 49.6


def test_a_refused_frequency_is_explained_and_can_be_corrected(running, until):
    with SuiteServer() as radio:
        flags = {"kraken": radio.address, "kraken_protocol": "suite", "frequency_hz": "3G"}
        with running(**flags) as (_, client):
            until(lambda: "out of range" in (client.health()["last_error"] or ""))
            assert client.aoa("kraken")["aoa_deg"] is None
            client.change("kraken", frequency_hz=433e6)
            until(lambda: has_bearing(client, "kraken", 433e6))


@pytest.mark.parametrize(
    ("toml", "flags", "cause"),
    [
        ("", {"frequency_hz": 433.92}, "tunes from 24 to 1766 MHz"),
        ("", {"gain_db": "-3"}, "0 to 50 dB"),
        ("", {"kraken": "a..b"}, "HOST or HOST:PORT"),
        ("", {"ray": "auto"}, "mtdoa bridge kraken --bind"),
        ("", {"kraken": None, "zmq": "tcp://127.0.0.1:*", "gain_db": 9}, "gain_db needs --kraken"),
        (CHANNELS.format("gain_db = 9", "gain_db = 30"), {}, "differ in gain_db"),
    ],
)
def test_a_wrong_setting_is_refused_before_the_radio_is_touched(running, toml, flags, cause):
    with HeimdallServer() as radio:
        with pytest.raises(SetupError, match=cause), running(toml, **{"kraken": radio.address} | flags):
            pass
        assert not radio.connections


def test_serve_leaves_between_frames_on_sigterm(serve, until):
    with HeimdallServer() as radio, serve("--kraken", radio.address, "--radius-m", RADIUS_M) as service:
        until(lambda: has_bearing(service.client, "kraken", 700e6))
        signal_in_mid_frame(radio, service.process, signal.SIGTERM)
        assert service.process.wait(20) == 0
        assert until(lambda: radio.farewells) == [b"q"] and not radio.dead and not radio.commands


def test_record_sets_the_gain_and_leaves_between_frames_on_a_hang_up(start_mtdoa, until, tmp_path):
    with HeimdallServer() as radio:
        recorder = start_mtdoa("record", tmp_path / "take", "--kraken", radio.address, "--gain-db", 30)
        until(lambda: radio.gain_db == 29.7 and list(tmp_path.rglob("*.sigmf-meta")))
        signal_in_mid_frame(radio, recorder, signal.SIGHUP)
        assert recorder.wait(20) == 0 and (tmp_path / "take.sigmf-meta").exists()
        assert until(lambda: radio.farewells) == [b"q"] and not radio.dead


def test_calibrate_sets_the_gain_and_takes_an_angle_with_its_unit(mtdoa, until, tmp_path):
    with HeimdallServer() as radio:
        flags = ["--kraken", radio.address, "--gain-db", "20 dB", "--radius-m", RADIUS_M, "--seconds", 0.5]
        run = mtdoa("calibrate", *flags, "--aoa", f"{BEARING_DEG}°", "--out", out := tmp_path / "c.json")
        assert run.returncode == 0, run.stderr
        assert until(lambda: radio.farewells) == [b"q"] and radio.gain_db == 19.7
    assert json.loads(out.read_text())["aoa_deg"] == BEARING_DEG


def test_the_bridge_tunes_and_leaves_between_frames_on_ctrl_c(running, start_mtdoa, until):
    with HeimdallServer() as radio, running(zmq="tcp://127.0.0.1:*") as (server, client):
        tuning = ["--frequency-hz", "433.92 MHz", "--gain-db", 30]
        bridge = start_mtdoa("bridge", "kraken", radio.address, "--zmq", server.reports()[0].address, *tuning)
        until(lambda: has_bearing(client, "kraken", 433_920_000))
        with pytest.raises(ValueError, match="--kraken"):
            client.change("kraken", gain_db=9)
        signal_in_mid_frame(radio, bridge, signal.SIGINT)
        assert bridge.wait(20) == 0
        assert until(lambda: radio.farewells) == [b"q"] and not radio.dead and radio.gain_db == 29.7


def test_the_bridge_cuts_suites_frames_into_blocks_and_counts_them(running, mtdoa, until):
    with SuiteServer() as radio, running(zmq="tcp://127.0.0.1:*") as (server, client):
        options = ["--zmq", server.reports()[0].address, "--frames", 2, "--block", 1000, "--rate", "8k"]
        run = mtdoa("bridge", "kraken", radio.address, "--protocol", "suite", *options)
        assert "Frames sent: 2 (0 clipped). Left out: none." in run.stdout, run.stderr
        estimate = until(lambda: client.aoa("kraken"), lambda found: found["end_index"] == 8000)
        status = client.stream("kraken")
    assert (estimate["aoa_deg"], status["counters"]["blocks"], status["sample_rate_hz"]) == (BEARING, 8, 8000)
