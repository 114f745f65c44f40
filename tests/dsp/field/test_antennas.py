"""Antennas that couple, as an electromagnetic solver computes them, with no calibration."""

import numpy as np
import pytest

import dsp
from benchmarks.antennas.computed import NAMES, Antennas
from benchmarks.antennas.tables import figures, uncalibrated
from benchmarks.turning import Drive
from benchmarks.turning import figures as turning_figures


@pytest.mark.parametrize("name", NAMES)
def test_one_transmitter_gives_one_tight_true_bearing(name):
    ours, music = uncalibrated(Antennas(name), 80, snr_db=20 * (NAMES.index(name) % 2))
    assert ours.error <= 1.15 * music
    assert ours.held >= 0.85 and ours.half_width <= 4.5 * ours.error and ours.warned <= 0.15


@pytest.mark.parametrize("name", ["circle5-small", "circle5-large", "car-uhf", "line4"])
def test_an_echo_is_seldom_missed_in_silence(name):
    assert uncalibrated(Antennas(name), 60, has_echo=True)[0].silent_misses <= 0.16


@pytest.mark.parametrize("name", ["circle5-medium", "circle5-large", "circle8", "line8"])
@pytest.mark.parametrize("second_db", [None, -3, -16])
def test_coupling_is_no_source_and_hides_none(name, second_db, holds):
    antennas, right = Antennas(name), []
    for _ in range(12):
        antennas.recable()
        truths = [first := antennas.angle(), antennas.angle(first, 40)][: 1 + (second_db is not None)]
        waves = antennas.wave(truths) * [[1], [10 ** ((second_db or 0) / 20)]][: len(truths)]
        result = dsp.estimate(antennas.hear(*waves), antennas.array, sources="auto")
        is_each_held = all(any(holds(source, truth) for source in result.sources) for truth in truths)
        right.append(len(result.sources) == len(truths) and is_each_held and not result.warnings)
    assert sum(right) >= 10


@pytest.mark.parametrize("name", ["line4", "circle5-small", "circle5-large"])
def test_the_simulators_coupling_is_that_of_the_solvers_dipoles(name):
    solved, angles = Antennas(name), np.arange(0, 360, 10)
    waves = solved.wave(angles) / solved.gains

    def misfit(array):
        ours = array.steering(angles)
        overlaps = abs((ours.conj() * waves).sum(axis=1)) / np.linalg.norm(ours, axis=1)
        return np.mean(1 - (overlaps / np.linalg.norm(waves, axis=1)) ** 2)

    simulated = dsp.Simulator(solved.array, coupling=1).antennas
    assert misfit(simulated) < 0.002 and misfit(solved.array) > 0.02
    assert np.mean(abs(simulated.steering(angles)) ** 2) == pytest.approx(1)


def test_the_plain_method_and_a_fixed_width_keep_the_beams_peak_and_still_hold():
    antennas, grid = Antennas("circle5-large"), np.arange(-180, 180, 0.01)
    truths, results = np.arange(-170.0, 180, 23), []
    for truth in truths:
        x = antennas.hear(antennas.wave(truth))
        results.append(dsp.estimate(x, antennas.array, method="gqmle"))
        beams = antennas.array.steering(grid)
        peak = grid[((beams.conj() @ (x.T @ x.conj())) * beams).real.sum(axis=1).argmax()]
        assert results[-1].aoa_deg == pytest.approx(peak, abs=0.02)
    assert figures(results, truths).held >= 0.9


@pytest.mark.parametrize("up", [0, 45])
def test_elevation_holds_on_dipoles(up, holds):
    array, held = dsp.UCA(5, 0.35), []
    for seed in range(20):
        emitters = [dsp.Emitter(17 * seed, 20, elevation_deg=up)]
        x = dsp.Simulator(array, emitters, seed=seed, gain_error_db=0.5, phase_error_deg=3, coupling=1).read(
            1000
        )
        result = dsp.estimate(x, array, elevation=True)
        low, high = result.elevation_ci95_total_deg
        held.append(holds(result, 17 * seed) and low <= up <= high)
        assert not {"poor_fit", "several_sources"} & set(result.warning_codes)
        assert ("elevated" in dsp.estimate(x, array).warning_codes) == bool(up)
    assert np.mean(held) >= 0.85


@pytest.mark.parametrize(
    "emitter", [{}, {"snr_db": 20, "duty": 0.02, "pulse_snapshots": 400}], ids=["steady", "pulse"]
)
def test_a_turn_on_dipoles(emitter):
    drive = Drive(emitter=emitter, errors={"gain_error_db": 0.5, "phase_error_deg": 3, "coupling": 1})
    error, held, width = turning_figures(drive, range(4))
    assert error < 2 and held >= 0.85 and width < 4.5


def test_a_scan_on_dipoles(holds):
    array = dsp.UCA.from_metres(5, 0.17, 433e6)
    sent = [dsp.Transmitter(-60e3 + 30e3 * k, 70 * k - 150, 25, start_s=0.1, end_s=0.4) for k in range(5)]
    scanner = dsp.Scanner(array, 200e3)
    scanner.update(dsp.BandSimulator(array, 200e3, sent, seed=0, coupling=1).read(100_000))
    scanner.finish()
    for found, each in zip(sorted(scanner.collect(), key=lambda found: found.offset_hz), sent, strict=True):
        assert holds(found.result, each.aoa_deg) and np.ptp(found.result.ci95_total_deg) < 6
        assert found.result.warning_codes == ()
