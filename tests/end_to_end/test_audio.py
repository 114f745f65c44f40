"""A microphone board, through real PortAudio, on a null sink of PulseAudio."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from clients.cli import demo_room
from clients.cli.room_scene import RATE_HZ, TALKERS_DEG, Room
from service.settings.boards import BOARDS
from tests.conftest import wait_until

pytestmark = pytest.mark.skipif(not shutil.which("pulseaudio"), reason="PulseAudio is not installed")

ANGLE_DEG = 60
CHANNELS = "front-left,front-right,rear-left,rear-right,front-center,lfe"  # As ALSA orders six.
ASOUNDRC = """
pcm.respeaker { type pulse; device board.monitor; hint.description "A board" }
pcm.factory { type multi; slaves.a { pcm null; channels 1 }; bindings.0 { slave a; channel 0 }
    hint.description "One" }
"""


def as_the_board_sends(seconds):
    """Bursts of noise from one side, on channels 1 to 4. Channel 0 is louder, and from no direction."""
    random, count = np.random.default_rng(0), seconds * RATE_HZ
    towards = np.cos(np.radians(ANGLE_DEG)), -np.sin(np.radians(ANGLE_DEG))
    lead_s = np.array(BOARDS["respeaker-usb"].positions_mm) @ towards / 343e3
    spectrum = np.fft.rfft(random.normal(size=count) * (np.arange(count) % 4000 < 2500))
    turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(count, 1 / RATE_HZ), lead_s))
    sent = random.normal(0, [3, 0.05, 0.05, 0.05, 0.05, 1], (count, 6))
    sent[:, 1:5] += np.fft.irfft(spectrum[:, None] * turns, axis=0)
    return (1500 * sent).astype(np.int16)


class SoundServer:
    def __init__(self, home):
        self.env, self._home, self._processes = {"HOME": str(home), "XDG_RUNTIME_DIR": str(home)}, home, []
        (home / ".asoundrc").write_text(ASOUNDRC)
        wavfile.write(home / "talk.wav", RATE_HZ, as_the_board_sends(60))

    def plug(self):
        sink = f"module-null-sink sink_name=board rate={RATE_HZ} channels=6 channel_map={CHANNELS}"
        self._start(
            "pulseaudio", "-n", "--exit-idle-time=60", "-L", "module-native-protocol-unix", "-L", sink
        )
        quiet = {"env": os.environ | self.env, "capture_output": True}
        wait_until(lambda: b"board" in subprocess.run(["pactl", "list", "short", "sinks"], **quiet).stdout)
        self._start(
            "paplay",
            "-d",
            "board",
            f"--channel-map={CHANNELS}",
            "--latency-msec=100",
            self._home / "talk.wav",
        )

    def unplug(self):
        while self._processes:
            with self._processes.pop() as process:
                process.terminate()

    def _start(self, *command):
        self._processes.append(
            subprocess.Popen(command, env=os.environ | self.env, stderr=subprocess.DEVNULL)
        )


@pytest.fixture(scope="module")
def board():
    with (
        tempfile.TemporaryDirectory() as home,
        contextlib.ExitStack() as stack,
    ):  # A socket's path must be short.
        stack.callback((server := SoundServer(Path(home))).unplug)
        server.plug()
        yield server


def test_it_is_listed_recorded_and_read_back(board, mtdoa, kernels, tmp_path):
    assert "respeaker" in mtdoa("devices", env=board.env).stdout
    take = tmp_path / "take"
    done = mtdoa("record", take, "--audio", "--array", "respeaker-usb", "--seconds", 1.5, env=board.env)
    assert "Recorded" in done.stdout, done.stderr
    result = json.loads(mtdoa("estimate", take, "--array", "respeaker-usb", "--json").stdout)
    assert result["aoa_deg"] == pytest.approx(ANGLE_DEG, abs=2)


def test_it_can_be_calibrated_at_one_frequency(board, mtdoa, kernels, tmp_path):
    channel = "--offset-hz", "2k", "--bandwidth-hz", 400, "--seconds", 1, "--aoa-deg", ANGLE_DEG
    done = mtdoa(
        "calibrate", "--audio", "--array", "respeaker-usb", *channel, "-o", tmp_path / "c.json", env=board.env
    )
    assert "Saved" in done.stdout, done.stderr


def test_the_factory_firmware_and_a_wrong_name_are_explained(board, mtdoa):
    errors = [
        mtdoa("serve", "--audio", name, "--array", "respeaker-usb", "--http", 0, env=board.env).stderr
        for name in ("factory", "x")
    ]
    assert "has 1 channel, and the array needs 6" in errors[0] and "six-channel firmware" in errors[0]
    assert "mtdoa devices" in errors[1]


def test_the_service_hears_it_and_finds_it_again_after_a_gap(board, serve, until):
    with serve("--audio", "--array", "respeaker-usb", "--window", "1s", env=board.env) as service:

        def hears(after):
            estimate = until(
                lambda: service.client.aoa("audio"),
                lambda got: got["state"] == "ok" and got["end_index"] > after,
            )
            assert estimate["aoa_deg"] == pytest.approx(ANGLE_DEG, abs=3)
            return estimate["end_index"]

        heard = hears(RATE_HZ)
        board.unplug()
        until(service.client.health, lambda health: "has stopped" in str(health["last_error"]))
        board.plug()
        hears(heard + 3 * RATE_HZ)
        assert service.client.streams()[0]["counters"]["lost_snapshots"] > 2 * RATE_HZ
        service.process.send_signal(signal.SIGTERM)
        assert service.process.wait(10) == 0


def test_the_demos_talkers_are_where_it_says(kernels):
    import dsp

    array = dsp.PlanarArray.from_metres(
        BOARDS[demo_room.SETTINGS["array"]].settings["positions_m"], speed=343
    )
    result = dsp.estimate(Room(1).read(4 * RATE_HZ), array, sample_rate_hz=RATE_HZ, sources="auto")
    angles = sorted(each.aoa_deg for each in result.sources)
    assert angles == pytest.approx(sorted(TALKERS_DEG.values()), abs=5)
    tracks = [{"aoa_deg": each, "active": True} for each in (angles[0], 90)]
    assert demo_room.describe(tracks).count("not yet") == 2 and "stray: +90" in demo_room.describe(tracks)
