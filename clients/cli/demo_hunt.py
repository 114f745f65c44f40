"""`mtdoa demo --scene hunt`: it sends the drive, and shows the fix beside the truth."""

import cmath
import math
import threading
from typing import Any

from rich.console import Console

from clients.cli.demo_lines import print_lines
from clients.cli.hunt_scene import ON_S, PERIOD_S, RADIUS_M, RATE_HZ, TRANSMITTER, Drive, offset_m
from clients.cli.lifetime import Lifetime
from clients.pacing import Pacer
from clients.sender import Sender

_STREAM = "car"
_BLOCK = 1000

SETTINGS = {"radius_m": RADIUS_M, "window": "0.5s"}  # The car goes 10 m in that time.
ROUTE = "fixes"
SCENE = (
    f"A car with five antennas drives past a transmitter at {TRANSMITTER[0]:.5f}, {TRANSMITTER[1]:.5f}, "
    f"which is on for {ON_S:g} s in every {PERIOD_S:g}. Walls throw echoes, and the engine makes impulses."
)


def transmit(address: str, seed: int | None, done: threading.Event) -> None:
    drive, pacer = Drive(seed), Pacer(RATE_HZ)
    with Sender(address, _STREAM, timeout_s=None) as sender:
        while not done.is_set():
            pacer.wait(_BLOCK)
            sender.send_block(drive.read(_BLOCK))


def show(url: str, lifetime: Lifetime, console: Console, seconds: float | None) -> None:
    print_lines(lambda client: describe(client.fixes()), url, lifetime, console, seconds)


def describe(fixes: list[dict[str, Any]]) -> str:
    """Take the fix with the most bearings, and not the nearest, so that a wrong one shows."""
    if not fixes:
        return "no fix yet"
    fix = max(fixes, key=lambda each: each["bearings_used"])
    bearings = f"bearings: {fix['bearings_used']} used, {fix['bearings_rejected']} rejected"
    if len(fixes) > 1:
        bearings += f"; the best of {len(fixes)} fixes"
    if not (ellipse := fix["ellipse95"]):
        return f"no range yet ({bearings})"
    error = offset_m(fix["latitude_deg"], fix["longitude_deg"])
    along = error * cmath.rect(1, -math.radians(ellipse["orientation_deg"]))
    holds = math.hypot(along.real / ellipse["major_m"], along.imag / ellipse["minor_m"]) <= 1
    return (
        f"{fix['latitude_deg']:.5f}, {fix['longitude_deg']:.5f}  "
        f"ellipse ±{ellipse['major_m']:.1f} by ±{ellipse['minor_m']:.1f} m  "
        f"true error {abs(error):.1f} m, {'inside' if holds else 'OUTSIDE'}  ({bearings})"
    )
