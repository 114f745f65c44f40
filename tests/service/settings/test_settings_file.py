import json

import numpy as np
import pytest

from service.errors import SetupError
from service.settings import load_settings

TEXT = '# 20 °C…\nspacing = 0.4\nwindow = "0.5s"\n\n[streams.roof]\nchannels = [2, 0, 1]\nheading_deg = 10\n'


def load(path, data):
    path.write_bytes(data)
    return load_settings({}, path, environ={})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_and_line_end_reads_the_same(tmp_path, encoding):
    clean = load(tmp_path / "a.toml", TEXT.encode())
    assert clean.streams["roof"].channels == (2, 0, 1)
    for end in ("\r\n", "\r", "\n\n"):
        assert load(tmp_path / "a.toml", TEXT.replace("\n", end).encode(encoding)) == clean


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("spacing = 0,5", "decimal point"),
        ("window = 0.5s", "in quotes"),
        ("conjugate = True", "lower case"),
        ('calibration = "C:\\Users\\a.json"', "single quotes"),
    ],
)
def test_a_common_slip_is_given_its_fix(tmp_path, line, fix):
    with pytest.raises(SetupError, match=f"line 2.*{fix}"):
        load(tmp_path / "a.toml", f"\n{line}\n".encode())


def test_a_calibration_is_found_beside_the_settings(tmp_path):
    for name, phase in (("all.json", 10), ("süd.json", 20)):
        channels = [{"channel": m, "gain_db": 0, "phase_deg": phase} for m in range(2)]
        (tmp_path / name).write_text(json.dumps({"version": 1, "channels": channels}))
    text = 'calibration = "all.json"\n[streams.a]\ncalibration = "süd.json"'
    settings = load(tmp_path / "a.toml", text.encode())
    assert [settings.for_stream(name).calibration.channels[0].phase_deg for name in "ba"] == [10, 20]


def test_a_cut_or_corrupted_file_gives_only_our_errors(tmp_path):
    rng, whole, refused = np.random.default_rng(0), TEXT.encode(), 0
    for trial in range(300):
        data = bytearray(whole[: rng.integers(1, len(whole))] if trial % 3 == 0 else whole)
        data[rng.integers(len(data))] = rng.choice([*b'[]{}"=.,-0e\n', *rng.integers(256, size=6)])
        try:
            load(tmp_path / "a.toml", data)
        except SetupError as error:
            assert str(error).isprintable()
            refused += 1
    assert refused
