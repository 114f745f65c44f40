"""What the stored files hold, and how they are opened, alike when they are written and when tested."""

import contextlib
import json
from pathlib import Path

import httpx
import zmq

from service.settings import load_settings
from tests.conftest import Service, run_mtdoa

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.toml"))
RATE_HZ = 1000.0
START_NS = 1_700_000_000 * 10**9
BLOCK = 256
# Each block's index, frequency and angle. A gap comes before the second, and a retune before the third.
BLOCKS = ((0, 868e6, 20.0), (356, 868e6, 25.0), (612, 915e6, -35.0))


def write_keys(folder):
    """Make new keys in the release's form, so that no secret is committed."""
    for name in ("service", "senders/roof"):
        public, secret = (key.decode() for key in zmq.curve_keypair())
        for ending in ("key", "key_secret"):
            path = folder / f"{name}.{ending}"
            path.parent.mkdir(exist_ok=True)
            path.write_text((folder / f"{ending}.template").read_text().format(public=public, secret=secret))


def serve(folder):
    """Serve the folder's settings and history, but not its peers. The one input asks for the keys."""
    keys = "--curve-key", folder / "service.key_secret", "--curve-clients", folder / "senders"
    arguments = "--config", folder / "settings.toml", "--peer", "", *keys
    return contextlib.closing(Service(arguments, {"MTDOA_DATA_DIR": str(folder)}))


def read_settings(folder):
    text = load_settings({}, folder / "settings.toml", {}).model_dump_json()
    return json.loads(text.replace(json.dumps(str(folder))[1:-1], "."))


def read_estimates(folder):
    settings = "--config", folder / "settings.toml", "--stream", "roof"
    ran = run_mtdoa("estimate", folder / "recording.sigmf-meta", *settings, "--json")
    assert ran.returncode == 0, ran.stderr
    return [json.loads(line) for line in ran.stdout.splitlines()]


def read_history_csv(service):
    url = f"{service.url}/v1/streams/roof/history?format=csv"
    return httpx.get(url, trust_env=False).raise_for_status().text.splitlines()
