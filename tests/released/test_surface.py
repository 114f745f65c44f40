"""Whatever a release made public is still there."""

import json
import tomllib

import numpy as np
import pytest
import zmq

from tests.released import surface
from tests.released.stored import RELEASES


@pytest.fixture(scope="module")
def running(serve):
    with serve(*surface.SERVE) as service:
        yield service


@pytest.fixture(scope="module", autouse=True)
def current(running, mtdoa, tmp_path_factory):
    """Taken first, while the service has no other stream."""
    return surface.describe(running, mtdoa, tmp_path_factory.mktemp("surface"))


def locked(release):
    return tomllib.loads((release / "surface.toml").read_text())


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_nothing_public_is_removed_renamed_or_moved(release, current):
    faults = surface.breaks(locked(release), current)
    assert not faults, "\n".join(faults)


def test_the_loss_of_any_locked_item_is_noticed():
    old = locked(RELEASES[-1])
    for table in ("calls", "ordered", "present"):
        for name, items in old[table].items():
            assert surface.breaks({table: {name: items}}, {table: {}}) == [f"{name}: is gone"]
            for item in set(items) - {"*"}:
                rest = [other for other in items if other != item]
                assert surface.breaks({table: {name: items}}, {table: {name: rest}}), (name, item)


@pytest.mark.parametrize(
    ("table", "old", "new", "passes"),
    [
        ("calls", "x,n=1,*,k=2", "x,n=1,more=0,*,other=0,k=2", True),
        ("calls", "x,*,k=2", "x=0,k=2,**keywords", True),
        ("calls", "x,n=1", "y,n=1", False),
        ("calls", "x,n=1", "x,n=2", False),
        ("calls", "x,n=1", "x,n", False),
        ("calls", "x,n=1", "x,more=0,n=1", False),
        ("calls", "x,n=1", "x,*,n=1", False),
        ("calls", "x,n=1", "x,/,n=1", False),
        ("calls", "x,n=1", "x,n=1,*,more", False),
        ("ordered", "a,b", "a,b,c", True),
        ("ordered", "a,b", "a,c,b", False),
        ("ordered", "a,b", "b,a", False),
        ("present", "--out -o value", "--new switch,--out --output -o value", True),
        ("present", "--out -o value", "--out value,--other -o value", False),
        ("present", "--out value $OUT", "--out value $OUTPUT", False),
        ("required", "a,b", "a", True),
        ("required", "a", "a,b", False),
    ],
)
def test_only_additions_pass(table, old, new, passes):
    faults = surface.breaks({table: {"it": old.split(",")}}, {table: {"it": new.split(",")}})
    assert (not faults) == passes


@pytest.fixture
def send_by_hand(running, until):
    """Send a message as a program in another language would, and return its estimate."""

    def send(name, samples, **header):
        header = {"v": 1, "shape": [256, 4], "index": 1000, **header}
        with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
            socket.linger = 20_000
            socket.connect(running.zmq)
            socket.send_multipart([name.encode(), json.dumps(header).encode(), samples.tobytes()])
        return until(lambda: running.client.aoa(name), lambda estimate: estimate["end_index"] == 1256)

    return send


@pytest.mark.parametrize(
    ("dtype", "stored", "scale", "zero"),
    [
        ("cf32_le", "<f4", 1, 0),
        ("cf64_le", "<f8", 1, 0),
        ("ci16_le", "<i2", 10_000, 0),
        ("ci8", "i1", 60, 0),
        ("cu8", "u1", 60, 128),
    ],
)
def test_a_header_with_only_the_required_keys_is_read(send_by_hand, plane_wave, dtype, stored, scale, zero):
    parts = plane_wave(20, 256).view(np.float32) * scale + zero
    assert send_by_hand(dtype, parts.astype(stored), dtype=dtype)["aoa_deg"] == pytest.approx(20, abs=0.5)


def test_every_optional_key_of_the_header_is_read(send_by_hand, plane_wave, running):
    optional = {
        "time_ns": 1_700_000_000 * 10**9,
        "sample_rate_hz": 128,
        "frequency_hz": 868e6,
        "clipped": [2],
    }
    estimate = send_by_hand("whole", plane_wave(20, 256).T, dtype="cf32_le", layout="channel", **optional)
    status = running.client.stream("whole")
    assert estimate["aoa_deg"] == pytest.approx(20, abs=0.5)
    assert estimate["time"] == "2023-11-14T22:13:22Z"
    assert any("clip" in warning for warning in estimate["warnings"])
    assert (status["sample_rate_hz"], status["frequency_hz"]) == (128, 868e6)
