"""`mtdoa demo --scene band`: it sends a busy band, and shows its scan beside the truth."""

import threading
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.table import Table

from clients.cli.band_scene import CENTRE_HZ, RADIUS_M, RATE_HZ, TRANSMITTERS, simulator
from clients.cli.lifetime import Lifetime
from clients.pacing import Pacer
from clients.sender import Sender

_STREAM = "band"
_BLOCK = 16_384

SETTINGS = {"scan": True, "radius_m": RADIUS_M, "heading_deg": 0, "interval": 0.25}
ROUTE = f"streams/{_STREAM}/transmissions"
SCENE = f"Five antennas in a circle hear {len(TRANSMITTERS)} transmitters in {RATE_HZ / 1e3:g} kHz of band."


def transmit(address: str, seed: int | None, done: threading.Event) -> None:
    band, pacer = simulator(seed), Pacer(RATE_HZ)
    with Sender(address, _STREAM, sample_rate_hz=RATE_HZ, frequency_hz=CENTRE_HZ, timeout_s=None) as sender:
        while not done.is_set():
            pacer.wait(_BLOCK)
            sender.send(band.read(_BLOCK))


def show(url: str, lifetime: Lifetime, console: Console, seconds: float | None) -> None:
    from clients.rest import Client

    latest: dict[str, dict[str, Any]] = {}
    with Client(url) as client, Live(console=console, auto_refresh=False, transient=True) as live:
        for _ in lifetime.ticks(1.0, seconds):
            try:
                found = client.transmissions(_STREAM)["transmissions"]
            except LookupError:  # Its first block is on the way.
                continue
            latest |= {name: each for each in found if (name := _sender_of(each))}
            if console.is_terminal:
                live.update(_table(latest), refresh=True)
    console.print(_table(latest))


def _sender_of(found: dict[str, Any]) -> str | None:
    """Go by frequency and time alone, so that a wrong bearing shows."""
    middle_s = (found["start_s"] + found["end_s"]) / 2
    for name, each in TRANSMITTERS.items():
        is_on = not each.period_s or (middle_s - each.start_s) % each.period_s < each.end_s - each.start_s
        if is_on and abs(found["offset_hz"] - each.offset_hz) < each.bandwidth_hz / 2:
            return name
    return None


def _table(latest: dict[str, dict[str, Any]]) -> Table:
    table = Table("Transmitter", box=None)
    for heading in ("MHz", "True angle", "Last found at", ""):
        table.add_column(heading, justify="right")
    for name, each in TRANSMITTERS.items():
        found = latest.get(name)
        table.add_row(
            name,
            f"{(CENTRE_HZ + each.offset_hz) / 1e6:.4f}",
            f"{each.aoa_deg:+.1f}°",
            f"{found['aoa_deg']:+.1f}°" if found else "not yet",
            "on air" if found and found["active"] else "",
        )
    return table
