"""Lock this checkout as a release: `python -m tests.released.lock`.

It writes a folder named after the version. Later code must keep to that folder, so never edit one.
Add the release's new settings to settings.toml first.
"""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

import dsp
from clients.sender import Sender
from tests.conftest import COMMAND, ROOT, Service, run_mtdoa, wait_until
from tests.released import stored, surface, survey

HERE = Path(__file__).parent
PAGES = ("python", "theory", "http-api", "wire-format", "moving", "wideband")
GAINS = np.array([1, 1.2j, -0.8, 0.7 - 0.7j])  # So far off that only the calibration gives the right angles.
KEPT = ("*.toml", "*.json", "*.template", "*.sqlite3", "recording.*")


def main():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    if (target := HERE / version).exists():
        sys.exit(f"{version} is locked already: raise the version in pyproject.toml")
    dsp.warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy(HERE / "settings.toml", folder)
        for write in (_surface, _keys, _calibration, _recording, _history_and_answers):
            write(folder)
        target.mkdir()
        for path in (path for pattern in KEPT for path in folder.glob(pattern)):
            shutil.copyfile(path, target / path.name)
    print(f"Locked {version}.")


def _run(*arguments):
    ran = run_mtdoa(*arguments)
    assert ran.returncode == 0, ran.stderr


def _samples(frequency_hz, aoa_deg):
    array = dsp.ULA.from_metres(4, 0.15, frequency_hz)
    samples = dsp.Simulator(array, [dsp.Emitter(aoa_deg, 30)], seed=1).read(stored.BLOCK)
    return (samples * GAINS).astype(np.complex64)


def _send(sender, index, frequency_hz, aoa_deg, **pose):
    sender.sample_rate_hz, sender.frequency_hz = stored.RATE_HZ, frequency_hz
    time_ns = stored.START_NS + round(index / stored.RATE_HZ * 1e9)
    sender.send(_samples(frequency_hz, aoa_deg), index=index, time_ns=time_ns, **pose)


def _surface(folder):
    pages = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in PAGES)
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", pages, re.DOTALL))))
    with contextlib.closing(Service(surface.SERVE, None)) as service:
        found = surface.describe(service, run_mtdoa, folder, (documented | {"close"}).__contains__)
    lines = ["# Written by `python -m tests.released.lock`. Never edit it."]
    for table, entries in found.items():
        lines += ["", f"[{table}]  # {surface.RULES[table].__doc__}"]
        for name, items in entries.items():
            lines += _toml_list(name, items)
    (folder / "surface.toml").write_text("\n".join(lines) + "\n")


def _toml_list(name, items, width=110):
    if len(line := f"{json.dumps(name)} = {json.dumps(items)}") <= width:
        return [line]
    rows = []
    for item in map(json.dumps, items):
        if not rows or len(rows[-1]) + len(item) + 2 > width:
            rows.append("   ")
        rows[-1] += f" {item},"
    return [f"{json.dumps(name)} = [", *rows, "]"]


def _keys(folder):
    _run("keys", folder / "model")
    for ending in ("key", "key_secret"):
        text = (folder / f"model.{ending}").read_text()
        (folder / f"{ending}.template").write_text(re.sub(r'(\w+)-key = ".{40}"', r'\1-key = "{\1}"', text))
    stored.write_keys(folder)


def _calibration(folder):
    np.save(folder / "known.npy", _samples(868e6, -10))
    array = "--spacing-m", 0.15, "--frequency-hz", 868e6
    _run("calibrate", folder / "known.npy", "--aoa-deg", -10, *array, "--out", folder / "calibration.json")


def _recording(folder):
    command = [*COMMAND, "record", folder / "recording", "--zmq", "tcp://127.0.0.1:*", "--seconds", "2"]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as recorder:
        with Sender(recorder.stderr.readline().split()[-1], "roof") as sender:
            for block, place in zip(stored.BLOCKS, survey.PLACES, strict=True):
                _send(sender, *block, heading_deg=place[2], latitude_deg=place[0], longitude_deg=place[1])
        assert recorder.wait() == 0


def _history_and_answers(folder):
    """Store a history, and note what this release reads from each file."""
    keys = {"curve_key": folder / "senders/roof.key_secret", "curve_server": folder / "service.key"}
    with stored.serve(folder) as service:

        def wait_for_row(stream, end_index):
            wait_until(lambda: service.client.history(stream)["estimates"][-1]["end_index"] == end_index)

        with Sender(service.zmq, "roof", **keys) as sender:
            for block in stored.BLOCKS:
                _send(sender, *block)
                wait_for_row("roof", sender.index)
        with Sender(service.zmq, "quiet", **keys) as sender:  # For a row that is mostly null.
            sender.send(dsp.Simulator(dsp.ULA(4), [], seed=1).read(stored.BLOCK), time_ns=stored.START_NS)
            wait_for_row("quiet", sender.index)
        survey.run(service, **keys)
        answers = {
            "settings": stored.read_settings(folder),
            "estimates": stored.read_estimates(folder),
            "history": {
                name: service.client.history(name)["estimates"] for name in ("roof", "pair", "quiet")
            },
            "history_csv": stored.read_history_csv(service),
            "transmissions": survey.stored_transmissions(service.client),
            "fixes": service.client.fix_history()["fixes"],
        }
        service.process.terminate()  # A clean end folds the write-ahead log into the file.
        assert service.process.wait(20) == 0
    assert not (folder / "history.sqlite3-wal").exists()
    (folder / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")


if __name__ == "__main__":
    main()
