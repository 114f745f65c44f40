"""The files that each release wrote open whole, and give what they gave then."""

import csv
import json
import shutil

import pytest

from tests.released import stored, survey
from tests.released.surface import listener


@pytest.fixture(scope="module", params=stored.RELEASES, ids=lambda path: path.name)
def folder(request, tmp_path_factory, kernels):
    copy = shutil.copytree(request.param, tmp_path_factory.mktemp("released") / "files")
    stored.write_keys(copy)
    return copy


@pytest.fixture(scope="module")
def answers(folder):
    return json.loads((folder / "answers.json").read_text())


@pytest.fixture(scope="module")
def running(folder):
    with stored.serve(folder) as service:
        yield service


def known_part(new, old):
    """Return `new` without the fields that were added after `old` was written."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: known_part(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(known_part, new, old))
    return new


def test_every_setting_keeps_its_value(folder, answers):
    assert known_part(stored.read_settings(folder), answers["settings"]) == answers["settings"]


def test_the_calibration_is_read_whole(folder):
    written = json.loads((folder / "calibration.json").read_text())
    assert known_part(stored.read_settings(folder)["streams"]["roof"]["calibration"], written) == written


def test_the_history_gives_every_row_and_field(running, answers):
    rows = {name: running.client.history(name)["estimates"] for name in answers["history"]}
    assert known_part(rows, answers["history"]) == answers["history"]
    assert [row["aoa_deg"] for row in rows["roof"]] == pytest.approx([20, 25, -35], abs=0.2)


def test_the_history_gives_every_transmission_and_fix(running, answers):
    fixes = running.client.fix_history()["fixes"]
    if "fixes" not in answers:  # The first release stored neither.
        assert fixes == []
        return
    transmissions = survey.stored_transmissions(running.client)
    assert known_part(transmissions, answers["transmissions"]) == answers["transmissions"]
    assert known_part(fixes[: len(answers["fixes"])], answers["fixes"]) == answers["fixes"]
    assert (fixes[-1]["latitude_deg"], fixes[-1]["longitude_deg"]) == pytest.approx(
        survey.TRANSMITTER, abs=0.002
    )


def test_the_history_exports_the_same_cells(running, answers):
    old = list(csv.DictReader(answers["history_csv"]))
    assert len(old) == len(stored.BLOCKS)
    assert known_part(list(csv.DictReader(stored.read_history_csv(running))), old) == old


def test_the_recording_with_its_calibration_gives_the_same_estimates(folder, answers):
    estimates = stored.read_estimates(folder)
    for new, old, (_, _, aoa_deg) in zip(estimates, answers["estimates"], stored.BLOCKS, strict=True):
        assert new["aoa_deg"] == pytest.approx(aoa_deg, abs=0.2)
        for name in ("aoa_deg", "bearing_deg"):  # A better estimator may move them a little.
            assert new[name] == pytest.approx(old[name], abs=0.05)
        for name in old.keys() & {
            "end_index",
            "time",
            "snapshots",
            "detected",
            "latitude_deg",
            "heading_deg",
        }:
            assert new[name] == old[name]


def test_the_recording_replays_every_sample_with_its_gap_and_retune(folder, mtdoa):
    with listener() as (socket, address):
        ran = mtdoa("replay", folder / "recording.sigmf-meta", "--zmq", address, "--flat-out")
        assert ran.returncode == 0, ran.stderr
        messages = [socket.recv_multipart() for _ in stored.BLOCKS]
    assert b"".join(samples for _, _, samples in messages) == (folder / "recording.sigmf-data").read_bytes()
    for (_, frame, _), (index, frequency_hz, _) in zip(messages, stored.BLOCKS, strict=True):
        header = json.loads(frame)
        assert (header["index"], header["frequency_hz"]) == (index, frequency_hz)
        assert header["sample_rate_hz"] == stored.RATE_HZ
        assert header["time_ns"] == stored.START_NS + round(index / stored.RATE_HZ * 1e9)


def test_the_keys_admit_a_sender_and_the_history_grows(folder, running, mtdoa, until):
    keys = "--curve-key", folder / "senders/roof.key_secret", "--curve-server", folder / "service.key"
    ran = mtdoa("replay", folder / "recording.sigmf-meta", "--zmq", running.zmq, "--flat-out", *keys)
    assert ran.returncode == 0, ran.stderr
    counters = until(lambda: running.client.stream("recording")["counters"], lambda now: now["blocks"] == 3)
    assert (counters["snapshots"], counters["lost_snapshots"], counters["retunes"]) == (768, 100, 1)
    until(lambda: running.client.history("recording")["estimates"][-1]["end_index"] == 868)
