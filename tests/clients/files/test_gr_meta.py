"""Files from GNU Radio's own File Meta Sink."""

from pathlib import Path

import numpy as np
import pytest

from clients.files import Hints, open_recording
from clients.files.opening import FileError

DATA = Path(__file__).parents[2] / "data" / "file_meta"
X = np.arange(240, dtype=np.float32).view(np.complex64).reshape(40, 3)


def blocks(path, **hints):
    return list(open_recording(path, hints=Hints(**hints)).blocks("a", 99))


@pytest.mark.parametrize(
    ("name", "hints", "scale"),
    [
        ("tagged.dat", {"format": "raw", "dtype": "cf32_le", "sensors": 3}, 1),
        ("interleaved.cf32", {"sensors": 3}, 1),
        ("short.dat", {}, 2**-15),
    ],
)
def test_headers_are_never_read_as_samples(name, hints, scale):
    np.testing.assert_array_equal(
        np.vstack([each.samples for each in blocks(DATA / name, **hints)]), X * scale
    )


def test_headers_give_the_rate_time_gaps_and_retunes():
    marks = [
        (each.index, each.time_ns - 17 * 10**17, each.sample_rate_hz, each.frequency_hz)
        for each in blocks(DATA / "tagged.dat")
    ]
    assert marks == [(0, 0, 100, 868e6), (100, 10**9, 100, 868e6), (105, 105 * 10**7, 100, 915e6)]
    assert [each.index for each in blocks(DATA / "interleaved.cf32", sensors=3)] == [0]


def test_a_killed_sink_s_file_is_read_to_its_end_and_a_cut_one_is_refused(tmp_path):
    whole, path = (DATA / "short.dat").read_bytes(), tmp_path / "x.dat"
    at = whole.rindex(b"bytes") + 6
    path.write_bytes(whole[:at] + bytes(8) + whole[at + 8 : -5])
    assert len(blocks(path)[0].samples) == 39
    for length in range(31, len(whole), 7):
        path.write_bytes(whole[:length])
        with pytest.raises(FileError, match=r"truncated|damaged"):
            blocks(path)
