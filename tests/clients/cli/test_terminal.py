"""No text from outside acts on the terminal."""

import io
import json
import logging
import re
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from clients.cli.app import app, run
from service.logs import start_logging

NAME = "a\x1b[31m\x9b2J\u202e[bold]:smile:\u00fc"
SHOWN = "a\\x1b[31m\\x9b2J\\u202e[bold]:smile:\u00fc"
TABLE = f"station,latitude_deg,longitude_deg,bearing_deg\n{NAME},-0.01,0,0\nb,0,-0.01,90\nc,0,0.01,270\n"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def printed(monkeypatch, capsys):
    """Run the command from its entry point, and return all that it printed."""

    def start(*arguments):
        with monkeypatch.context() as patch, pytest.raises(SystemExit):
            patch.setattr(sys, "argv", ["mtdoa", *arguments])
            patch.setattr(sys, "stderr", sys.stderr)  # So that it is put back.
            patch.setattr("os._exit", sys.exit)
            run()
        return "".join(capsys.readouterr())

    return start


@pytest.mark.parametrize(
    "arguments",
    [["locate", NAME], ["estimate", NAME], ["keys", NAME], ["keys", "a", NAME], ["locate", "b.csv"]],
)
def test_names_are_spelled_out_in_results_and_errors(printed, arguments):
    Path("b.csv").write_text(TABLE, "utf-8")
    text = printed(*arguments)
    assert SHOWN in text and text.replace("\n", "").isprintable()


def test_a_name_cannot_add_a_line_to_an_error(printed):
    assert printed("estimate", "a\nmtdoa: fine.npy").count("\n") == 1


def test_json_and_geojson_keep_the_name(printed):
    Path("b.csv").write_text(TABLE, "utf-8")
    fix = json.loads(printed("locate", "b.csv", "--json", "--geojson", "a.json").splitlines()[0])
    feature = json.loads(Path("a.json").read_text())["features"][0]
    assert fix["stations"] == feature["properties"]["stations"] == [NAME, "b", "c"]


def test_a_picture_of_such_a_file_is_valid(plane_wave):
    np.save(f"{NAME}.npy", plane_wave(20, 200))
    CliRunner().invoke(app, ["estimate", f"{NAME}.npy", "--plot", "a.svg"], catch_exceptions=False)
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")


def test_watch_keeps_its_own_colours_and_none_of_a_services(printed, monkeypatch):
    unknown = [
        "aoa_deg",
        "bearing_deg",
        "ci95_deg",
        "ci95_total_deg",
        "omega",
        "snapshots",
        "snr_db",
        "age_s",
    ]
    settings = {"sector_deg": None, "array": "ula"}
    stream = {"name": NAME, "input_rate_hz": 0, "counters": {"lost_snapshots": NAME}, "settings": settings}
    answers = {
        "/health": {"status": "ok", "reasons": [NAME], "rejected_messages": 0},
        "/v1/aoa": [dict.fromkeys(unknown) | {"stream": NAME, "state": "ok", "sources": [], "warnings": []}],
        "/v1/streams": [stream],
    }

    class Impostor(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: application/json\r\n\r\n")
            self.wfile.write(json.dumps(answers[self.path]).encode())

    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "250", "NO_COLOR": ""}.items():
        monkeypatch.setenv(name, value)
    with HTTPServer(("127.0.0.1", 0), Impostor) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            text = printed("watch", "--once", "--http", f"127.0.0.1:{server.server_port}")
        finally:
            server.shutdown()
    assert "\x1b[32mok" in text and text.count(SHOWN) == 3
    assert re.sub(r"\x1b\[[\d;]+m|\n", "", text).isprintable()


def test_the_log_keeps_each_message_to_one_printable_line(monkeypatch):
    monkeypatch.setattr(sys, "stderr", written := io.StringIO())
    log = logging.getLogger("service")
    with monkeypatch.context() as patch:
        patch.setattr(logging.root, "handlers", [])
        start_logging("warning")
        log.warning("%s\nforged", NAME, exc_info=ValueError(NAME))
    log.setLevel(logging.NOTSET)
    message, cause = written.getvalue().splitlines()
    assert message.endswith(f"WARNING {SHOWN}\\nforged") and cause == f"ValueError: {SHOWN}"
