"""The compass bearing of an array that turns, through the service's own pipeline."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

import dsp
from service.block import Block
from service.pipeline.stream import Stream
from service.settings import StreamSettings

Times = NDArray[np.float64]
HEADING = ["The turn", "RMS error", "Total interval holds", "Its half-width"]
_SECONDS = 4.0
_HEAVY = dsp.Noise("k")


@dataclass(frozen=True)
class Drive:
    """Five sensors on a circle of 0.35 wavelengths, in K noise, with a window of one second."""

    heading_deg: Callable[[Times], Times] = lambda t: 30 * t
    emitter: dict[str, Any] = field(default_factory=dict)
    others: tuple[tuple[float, float], ...] = ()  # Each one's angle from the first, and its SNR.
    noise: dsp.Noise = _HEAVY
    errors: dict[str, float] = field(default_factory=dict)
    is_line: bool = False
    rate_hz: int = 20_000
    block_s: float = 0.05
    told_every: int = 1

    def scene(self, seed: int) -> tuple[dsp.Array, dsp.Simulator, float, float]:
        """Return the array, its simulator, the first heading, and the source's compass bearing."""
        rng = np.random.default_rng(seed)
        start = rng.uniform(0, 360)
        # A line cannot tell behind from ahead, so its source stays in front.
        truth = start + (rng.uniform(40, 60) if self.is_line else rng.uniform(0, 360))
        array = dsp.ULA(5) if self.is_line else dsp.UCA(5, 0.35)
        emitters = [dsp.Emitter(truth, **{"signal": "qpsk", "pulse_start": seed * 997} | self.emitter)]
        emitters += [dsp.Emitter(truth + apart, snr_db, "qpsk") for apart, snr_db in self.others]
        simulator = dsp.Simulator(array, emitters, self.noise, seed=seed, **self.errors)  # type: ignore[arg-type]
        return array, simulator, start, truth

    def run(self, seed: int) -> Iterator[tuple[float, dsp.Result]]:
        """Yield the error and the result of two windows that do not overlap."""
        _, simulator, start, truth = self.scene(seed)
        stream = Stream("car", StreamSettings(**({} if self.is_line else {"radius": 0.35})))
        size, blocks = round(self.block_s * self.rate_hz), round(_SECONDS / self.block_s)
        for k in range(blocks):
            headings = start + self.heading_deg((k * size + np.arange(size)) / self.rate_hz)
            told = None if k % self.told_every else float(headings[0] % 360)
            samples = simulator.read(size, headings)
            stream.push(Block("car", samples, k * size, sample_rate_hz=self.rate_hz, heading_deg=told))
            if (
                k + 1 in (blocks, blocks - round(1 / self.block_s + 0.4))
                and (result := stream.measure().result)
                and result.detected
            ):
                yield ((result.bearing_deg or 0) - truth + 180) % 360 - 180, result


DRIVES = {
    "Standing still": Drive(lambda t: 0 * t),
    "30°/s": Drive(),
    "30°/s, −15 dB": Drive(emitter={"snr_db": -15}),
    "30°/s, 30 dB": Drive(emitter={"snr_db": 30}),
    "30°/s, 5,000 snapshots a second": Drive(rate_hz=5000),
    "30°/s, blocks of 0.5 s": Drive(block_s=0.5),
    "30°/s, a heading each second": Drive(told_every=20),
    "30°/s, a 20 ms pulse each second, 20 dB": Drive(
        emitter={"snr_db": 20, "duty": 0.02, "pulse_snapshots": 400}
    ),
    "30°/s, channel errors of 0.5 dB and 3°": Drive(errors={"gain_error_db": 0.5, "phase_error_deg": 3}),
    "30°/s, a second source 70° away": Drive(emitter={"snr_db": 10}, others=((70, 5),)),
    "30°/s, noise from all round": Drive(noise=dsp.Noise("k", outside_db=3)),
    "30°/s, a line array": Drive(is_line=True),
    "120°/s": Drive(lambda t: 120 * t),
    "A corner, with a heading each second": Drive(lambda t: 30 * np.clip(t - 2.2, 0, None), told_every=20),
    "Weaving by 20° every 4 s": Drive(lambda t: 20 * np.sin(np.pi / 2 * t)),
}


def figures(drive: Drive, seeds: range) -> tuple[float, float, float]:
    """Return the RMS error, the share of total intervals that hold the truth, and their median half-width."""
    errors, held, widths = [], [], []
    for error, result in (each for seed in seeds for each in drive.run(seed)):
        low, high = result.ci95_total_deg or (0, 0)
        errors.append(error)
        held.append(low <= result.aoa_deg - error <= high)
        widths.append((high - low) / 2)
    return float(np.sqrt(np.mean(np.square(errors)))), float(np.mean(held)), float(np.median(widths))


def row(name: str, windows: int) -> list[str]:
    error, held, width = figures(DRIVES[name], range(max(windows // 2, 1)))
    return [name, f"{error:.2f}°", f"{held:.0%}", f"{width:.2f}°"]
