"""`mtdoa demo --scene room`: it sends talkers in a room, and shows their tracks beside the truth."""

import math
import threading
from typing import Any

from rich.console import Console

from clients.cli.demo_lines import print_lines
from clients.cli.lifetime import Lifetime
from clients.pacing import Pacer
from clients.sender import Sender

_STREAM = "room"
_BLOCK, _BLOCKS_AT_ONCE = 800, 200
_SAME_DEG = 15.0

SETTINGS = {"array": "respeaker-6", "sources": "auto", "interval": 0.25}
ROUTE = "tracks"
SCENE = "Six microphones in a circle, 9 cm across, hear three people who talk at once in a room."


def transmit(address: str, seed: int | None, done: threading.Event) -> None:
    from clients.cli.room_scene import RATE_HZ, Room

    room, pacer = Room(seed), Pacer(RATE_HZ)
    with Sender(address, _STREAM, sample_rate_hz=RATE_HZ, timeout_s=None) as sender:
        while True:
            for block in room.read(_BLOCK * _BLOCKS_AT_ONCE).reshape(_BLOCKS_AT_ONCE, _BLOCK, -1):
                if done.is_set():
                    return
                pacer.wait(_BLOCK)
                sender.send(block)


def show(url: str, lifetime: Lifetime, console: Console, seconds: float | None) -> None:
    print_lines(lambda client: describe(client.tracks()), url, lifetime, console, seconds)


def describe(tracks: list[dict[str, Any]]) -> str:
    from clients.cli.room_scene import TALKERS_DEG

    angles, said = [each["aoa_deg"] for each in tracks if each["active"]], []
    for name, true_deg in TALKERS_DEG.items():
        near = [each for each in angles if abs(math.remainder(each - true_deg, 360)) < _SAME_DEG]
        said.append(f"{name} ({true_deg:+.0f}°): {f'{near[0]:+.1f}°' if near else 'not yet'}")
        angles = [each for each in angles if each not in near[:1]]
    return "   ".join([*said, *(f"stray: {each:+.1f}°" for each in angles)])
