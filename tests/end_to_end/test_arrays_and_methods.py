"""Planar arrays, several sources and the other methods, from a socket to REST."""

import pytest

import dsp
from clients.sender import Sender

CONFIG = """
window = 4000
interval = 0.02
stale_after = 600
[streams.circle]
radius_m = 0.25
heading_deg = 90
sources = "auto"
method = "mt-refined"
[streams.odd]
positions = [[0, 0], [0.4, 0.1], [0.1, 0.5], [-0.35, 0.2]]
sector_deg = [90, -90]
method = "tyler-music"
"""


def test_each_stream_has_its_own_array_and_method(serve, until, tmp_path):
    (tmp_path / "mtdoa.toml").write_text(CONFIG)
    scenes = {
        "circle": (dsp.UCA.from_metres(5, 0.25, 433.92e6), [dsp.Emitter(179.9, 6), dsp.Emitter(-70, 0)]),
        "odd": (dsp.PlanarArray([[0, 0], [0.4, 0.1], [0.1, 0.5], [-0.35, 0.2]]), [dsp.Emitter(-130, 6)]),
    }
    with serve("--config", tmp_path / "mtdoa.toml") as service:
        for name, (array, emitters) in scenes.items():
            with Sender(service.zmq, stream=name, frequency_hz=433.92e6) as sender:
                sender.send(dsp.Simulator(array, emitters, dsp.Noise("k"), seed=0).read(4000))
        circle, odd = (
            until(lambda name=name: service.client.aoa(name), lambda got: got["state"] == "ok")
            for name in scenes
        )
    assert [source["aoa_deg"] % 360 for source in circle["sources"]] == pytest.approx([179.9, 290], abs=0.2)
    assert all(0 < source["std_deg"] < 0.1 for source in circle["sources"])
    assert circle["bearing_deg"] == pytest.approx(269.9, abs=0.2)
    assert odd["aoa_deg"] == pytest.approx(-130, abs=0.3)
    assert odd["mse_deg2"] is odd["ci95_deg"] is None
