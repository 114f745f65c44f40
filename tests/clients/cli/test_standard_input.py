import io
import json
import signal
import struct
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from typer.testing import CliRunner

from clients.cli.app import app
from clients.files import Hints
from clients.files.pipe import Pipe, open_pipe

RAW = ["--dtype", "cf32", "--sensors", "4"]


def wav_header(size=0x80000000):
    """Eight channels of 16 bits. The default size is what arecord writes when it has none."""
    fields = b"RIFF", size + 36, b"WAVEfmt ", 16, 1, 8, 8000, 128_000, 16, 16, b"data", size
    return struct.pack("<4sI8sIHHIIHH4sI", *fields)


def pcm(x):
    return (x.view(np.float32) * 8000).astype("<i2").tobytes()


def run(*arguments, data=b""):
    return CliRunner().invoke(app, list(map(str, arguments)), input=data)


@pytest.mark.parametrize(
    ("flags", "window"), [([], 5000), (["--window", 30_000], 30_000), (["--rate", "80k"], 80_000)]
)
def test_a_pipe_gives_what_the_file_does(tmp_path, plane_wave, flags, window):
    (x := plane_wave(20, 70_000)).tofile(tmp_path / "x.bin")
    piped = run("estimate", "-", "--json", *RAW, *flags, data=x.tobytes() + b"odd")
    filed = run("estimate", tmp_path / "x.bin", "--json", *RAW, "--window", window)
    lines = [[json.loads(line) for line in each.stdout.splitlines()] for each in (piped, filed)]
    assert lines[0] and "3 bytes into a snapshot" in piped.stderr
    for ours, theirs in zip(*lines, strict=True):
        assert (ours["end_index"], ours["snapshots"]) == (theirs["end_index"], theirs["snapshots"])
        assert ours["aoa_deg"] == pytest.approx(theirs["aoa_deg"], abs=theirs["std_deg"])
        assert ours["std_deg"] == pytest.approx(theirs["std_deg"], rel=0.2)


def test_a_wav_of_known_length_ends_before_its_last_chunks(plane_wave):
    data = pcm(plane_wave(20, 500))
    done = run("estimate", "-", "--iq", "--json", data=wav_header(len(data)) + data + b"LIST" + bytes(60))
    assert json.loads(done.stdout)["end_index"] == 500


@pytest.mark.parametrize(
    ("arguments", "data", "cause"),
    [
        (["estimate", "-", *RAW], b"", "no samples"),
        (["estimate", "-"], bytes(999), "--dtype"),
        (["estimate", "-"], wav_header()[:30], "truncated"),
        (["estimate", "-", *RAW], b"\x93NUMPY" + bytes(999), "save it as a file"),
        (["replay", "-", "--loop", *RAW], bytes(999), "only once"),
    ],
)
def test_what_cannot_be_piped_is_named(arguments, data, cause):
    assert cause in str(run(*arguments, data=data).exception)


def test_memory_does_not_grow_with_the_input():
    recording = open_pipe(Pipe(io.BytesIO(bytes(2**25))), "raw", Hints(dtype="cf32", sensors=4))
    tracemalloc.start()
    snapshots = sum(len(block.samples) for block in recording.blocks("a", 4096))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert snapshots == 2**20 and peak < 2**21


def test_windows_come_while_the_pipe_is_open_and_a_signal_keeps_them(tmp_path, plane_wave, kernels):
    command = [sys.executable, "-m", "clients.cli", "estimate", "-", "--iq", "--json", "--window", "5000"]
    command += ["--csv", tmp_path / "a.csv", "--overwrite"]
    (tmp_path / "a.csv").write_text("earlier")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(wav_header())
        for angle in (20, -35):
            process.stdin.write(pcm(plane_wave(angle, 5000)))
            process.stdin.flush()
            assert json.loads(process.stdout.readline())["aoa_deg"] == pytest.approx(angle, abs=0.3)
        process.send_signal(signal.SIGINT)
        assert process.wait(20) == 0
    assert len((tmp_path / "a.csv").read_bytes().splitlines()) == 3


def test_a_pipe_is_replayed(service, estimate_at, plane_wave):
    done = run("replay", "-", "--iq", "--zmq", service.zmq, data=wav_header() + pcm(plane_wave(-25, 9000)))
    assert "Sent 9000 snapshots" in done.stdout
    assert estimate_at("stdin", 9000)["aoa_deg"] == pytest.approx(-25, abs=0.3)
