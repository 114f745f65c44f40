"""The image's variables and its health check, taken from the Dockerfile and run outside a container."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from service.settings import load_settings

DOCKERFILE = (Path(__file__).parents[3] / "Dockerfile").read_text()
IMAGE = dict(re.findall(r"\b(MTDOA_\w+)=(\S+)", DOCKERFILE))


@pytest.fixture
def load(tmp_path):
    def load(text="", variables=None, **flags):
        (tmp_path / "mtdoa.toml").write_text(text)
        settings = load_settings(flags, tmp_path / "mtdoa.toml", IMAGE | (variables or {}))
        return [each.kraken or each.zmq for each in settings.inputs], settings.http, settings.data_dir

    return load


def test_with_no_settings_it_listens_everywhere(load):
    assert load() == (["tcp://0.0.0.0:5555"], "0.0.0.0:8000", Path("/data"))


def test_a_file_replaces_the_images_places(load):
    text = (
        'http = "0.0.0.0:9000"\ndata_dir = "/kept"\n[[inputs]]\nsocket = "sub"\n[[inputs]]\nzmq = "ipc://b"'
    )
    assert load(text) == (["tcp://0.0.0.0:5555", "ipc://b"], "0.0.0.0:9000", Path("/kept"))


def test_a_kraken_opens_no_zeromq_unless_asked(load):
    assert load(kraken="radio")[0] == load('kraken = "radio"')[0] == ["radio"]
    assert load(variables={"MTDOA_ZMQ": "ipc://a"}, kraken="radio")[0] == ["radio", "ipc://a"]


def test_the_users_own_variable_still_replaces_the_files_inputs(load):
    assert load('[[inputs]]\nzmq = "ipc://b"', {"MTDOA_ZMQ": "ipc://a"})[0] == ["ipc://a"]


def test_the_health_check_finds_the_service_wherever_it_listens(serve, tmp_path):
    _, *check = json.loads(re.search(r"HEALTHCHECK.*\n\s*CMD (.*)", DOCKERFILE)[1])
    assert "MTDOA_URL_FILE" in IMAGE
    env = IMAGE | {"MTDOA_URL_FILE": str(tmp_path / "url")}

    def is_healthy():
        return not subprocess.run([sys.executable, *check], env=env, capture_output=True).returncode

    with serve(env=env):  # Its flags move both addresses to free ports on loopback.
        assert is_healthy()
    assert not is_healthy()
