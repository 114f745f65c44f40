"""`mtdoa demo`: it sends a moving source among impulses, and shows the estimates beside the truth."""

import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

import dsp
from clients.cli.display import interval, number, omega_text, ruler
from clients.cli.lifetime import Lifetime
from clients.pacing import Pacer
from clients.sender import Sender

_STREAM = "demo"
_RATE_HZ = 50_000
_BLOCK = 500
_SOURCE = dsp.Emitter(aoa_deg=10.0, snr_db=-5.0, sweep_deg=40.0, sweep_period=40 * _RATE_HZ)
_NOISE = dsp.Noise(kind="impulsive", impulse_rate=0.1, impulse_db=40.0)

SETTINGS, ROUTE = {"window": 5000}, "aoa"
SCENE = (
    f"A 4-sensor array hears a moving source {-_SOURCE.snr_db:g} dB below the noise, and "
    f"{_NOISE.impulse_rate:.0%} of its snapshots are hit by impulses {_NOISE.impulse_db:g} dB above it."
)


@dataclass
class _Score:
    """Running totals of the estimates against the truth."""

    count: int = 0
    covered: int = 0
    mt_squares: float = 0.0
    plain_squares: float = 0.0
    predicted_squares: float = 0.0

    def add(self, truth: float, estimate: dict[str, Any]) -> None:
        low, high = estimate["ci95_deg"]
        self.count += 1
        self.covered += low <= truth <= high
        self.mt_squares += (estimate["aoa_deg"] - truth) ** 2
        self.plain_squares += (estimate["plain_aoa_deg"] - truth) ** 2
        self.predicted_squares += estimate["mse_deg2"]

    def summary(self) -> str:
        if not self.count:
            return "The demo ended before its first estimate."
        mt, plain, predicted = (
            math.sqrt(squares / self.count)
            for squares in (self.mt_squares, self.plain_squares, self.predicted_squares)
        )
        return (
            f"Truth against {self.count} estimates:\n"
            f"  MT     RMS error {mt:6.2f}°  (it predicted {predicted:.2f}°)\n"
            f"  plain  RMS error {plain:6.2f}°\n"
            f"  The MT 95% interval held the truth in {self.covered} of {self.count}."
        )


def transmit(address: str, seed: int | None, done: threading.Event) -> None:
    simulator = dsp.Simulator(dsp.ULA(4), (_SOURCE,), _NOISE, seed=seed)
    pacer = Pacer(_RATE_HZ)
    with Sender(address, _STREAM, sample_rate_hz=_RATE_HZ, timeout_s=None) as sender:
        while not done.is_set():
            pacer.wait(_BLOCK)
            sender.send(simulator.read(_BLOCK))


def show(url: str, lifetime: Lifetime, console: Console, seconds: float | None) -> None:
    from clients.rest import Client

    score = _Score()
    end_index = 0
    with Client(url) as client, Live(console=console, auto_refresh=False, transient=True) as live:
        for elapsed in lifetime.ticks(0.05, seconds):
            estimate = next((each for each in client.estimates() if each["stream"] == _STREAM), None)
            if estimate is None or estimate["aoa_deg"] is None or estimate["end_index"] == end_index:
                continue
            end_index = estimate["end_index"]
            # The source moves during a window, so the truth is its mean angle there.
            indices = np.linspace(end_index - estimate["snapshots"], end_index, 9).astype(int)
            truth = float(np.mean([_SOURCE.angle_at(index) for index in indices]))
            score.add(truth, estimate)
            if console.is_terminal:
                live.update(_view(truth, estimate, score, console.width), refresh=True)
            elif score.count % 10 == 1:
                console.print(_line(elapsed, truth, estimate), soft_wrap=True)
    console.print(score.summary())


def _line(elapsed: float, truth: float, estimate: dict[str, Any]) -> str:
    return (
        f"{elapsed:5.1f} s  truth {truth:+6.2f}°  MT {estimate['aoa_deg']:+6.2f}° "
        f"({interval(estimate['ci95_deg'])}, ω {omega_text(estimate)})  "
        f"plain {estimate['plain_aoa_deg']:+6.2f}°"
    )


def _view(truth: float, estimate: dict[str, Any], score: _Score, width: int) -> RenderableType:
    cells = min(max(width - 30, 21), 91) | 1
    low, high = estimate["ci95_deg"]
    table = Table.grid(padding=(0, 1))
    table.add_row("", "", "", Text(f"-90°{'0°':^{cells - 8}}+90°", "dim"))
    for label, angle, bar, style, mark in (
        ("truth", truth, "", "bold", "▼"),
        ("MT", estimate["aoa_deg"], f"± {(high - low) / 2:.2f}°", "bold green", "●"),
        ("plain", estimate["plain_aoa_deg"], "", "bold red", "●"),
    ):
        table.add_row(
            Text(label, style), number(angle, "+7.2f", "°"), bar, ruler(angle, 90, cells, style, mark)
        )
    weighting = (
        f"ω = {omega_text(estimate)}, which keeps {estimate['effective_snapshots']:.0f} "
        f"of {estimate['snapshots']} snapshots in effect."
    )
    return Group(table, "", Text(weighting), "", Text(score.summary()))
