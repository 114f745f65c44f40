"""Subclasses with positions of their own, and NumPy's numbers, act as the built-in kinds do."""

import json

import numpy as np
import pytest

import dsp

SQUARE = [(0, 0), (0.4, 0), (0, 0.4), (0.4, 0.4)]


def moved(parent):
    class Moved(parent):
        shifts = 0

        @property
        def positions(self):
            return super().positions + self.shifts

    return Moved


@pytest.mark.parametrize(
    ("parent", "arguments"), [(dsp.ULA, (4, 0.4)), (dsp.UCA, (4, 0.3)), (dsp.PlanarArray, (SQUARE,))]
)
def test_each_instance_is_heard_by_its_own_positions(window, parent, arguments):
    kind = moved(parent)
    for skew in (0, 0.05, -0.03):
        array = kind(*arguments)
        object.__setattr__(array, "shifts", np.outer(np.arange(4), [skew, 0]))
        x = window.simulate(array, [dsp.Emitter(30, 10)])
        assert window.estimate(x, array, sector_deg=(-80, 80)).aoa_deg == pytest.approx(30, abs=0.3)


@pytest.mark.parametrize(("places", "aliases"), [([0, 0.5, 2, 3], []), ([0, 2, 5, 7], [-41.1])])
def test_an_uneven_line_faces_forward_and_knows_its_aliases(places, aliases):
    class Sparse(dsp.ULA):
        positions = np.outer(places, [0, 1])

    result = dsp.estimate(dsp.Simulator(Sparse(4), [dsp.Emitter(20, 10)], seed=0).read(4000), Sparse(4))
    assert result.aoa_deg == pytest.approx(20, abs=0.1)
    assert result.aliases_deg == pytest.approx(aliases, abs=0.2)


def test_own_positions_hold_at_other_frequencies():
    array = moved(dsp.ULA).from_metres(4, 0.25, 433e6)
    object.__setattr__(array, "shifts", np.outer(np.arange(4), [0.05, 0]))
    np.testing.assert_allclose(array.at(866e6).positions, 2 * array.positions)
    x = dsp.BandSimulator(array, 48e3, [dsp.Transmitter(9e3, 30, bandwidth_hz=30e3)], seed=0).read(9000)
    across = dsp.estimate(x, array, band_hz="auto", sample_rate_hz=48e3, sector_deg=(-80, 80))
    assert across.aoa_deg == pytest.approx(30, abs=0.3)


@pytest.mark.parametrize(
    "options",
    [
        {"sources": np.int64(1)},
        {"sources": np.uint8(2)},
        {"omega": np.float32("inf")},
        {"omega": np.float32(8)},
        {"heading_deg": np.float32(10), "model_error_deg": np.float16(2)},
        {"sector_deg": np.array([-40, 40]), "elevation": np.False_, "fractional_bandwidth": np.float32(0.25)},
    ],
    ids=str,
)
def test_numpy_numbers_are_numbers(options):
    line, emitters = dsp.ULA(8), [dsp.Emitter(*each, "gaussian") for each in ((-20, 10), (30, 5), (60, 3))]
    x = dsp.Simulator(line, emitters, seed=0).read(2000)
    plain = {name: value.tolist() for name, value in options.items()}
    assert json.dumps(dsp.estimate(x, line, **options).to_dict()) == json.dumps(
        dsp.estimate(x, line, **plain).to_dict()
    )
