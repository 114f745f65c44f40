"""Microphone boards that are known by name. The positions are those that ODAS and Acoular list."""

from collections.abc import Mapping
from typing import Any, NamedTuple

SOUND_IN_AIR = 343.0  # In m/s, at 20 °C.


class Board(NamedTuple):
    positions_mm: tuple[tuple[float, float], ...]
    first: int
    """The channel of the first microphone."""
    sent: int
    """Channels in all. The others are processed sound, or what the board plays."""
    rate_hz: float | None
    device_names: tuple[str, ...]
    """Parts of the name that a sound system gives it."""
    firmware: str = ""
    """That which sends each microphone by itself, if the board does not come with it."""

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "array": "planar",
            "positions_m": tuple((x / 1000, y / 1000) for x, y in self.positions_mm),
            "channels": tuple(range(self.first, self.first + len(self.positions_mm))),
            "speed": SOUND_IN_AIR,
        }


_SEEED, _MINIDSP = ("respeaker", "seeed"), ("uma", "micarray", "minidsp", "mchstreamer")
_HEXAGON = (-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1)
_UMA_8 = (0, 0), (0, 43), (37, 21), (37, -21), (0, -43), (-37, -21), (-37, 21)
_UMA_16 = (
    *((x, y) for y in (-63, -21, 21, 63) for x in (21, 63)),
    *((x, y) for y in (63, 21, -21, -63) for x in (-63, -21)),
)
BOARDS = {
    "respeaker-usb": Board(((-32, 0), (0, -32), (32, 0), (0, 32)), 1, 6, 16_000, _SEEED, "six-channel"),
    "respeaker-4": Board(((-40.5, 0), (0, 40.5), (40.5, 0), (0, -40.5)), 0, 4, 16_000, _SEEED),
    "respeaker-6": Board(_HEXAGON, 0, 8, 16_000, _SEEED),
    "uma-8": Board(_UMA_8, 0, 8, 48_000, _MINIDSP, "raw"),
    "uma-16": Board(_UMA_16, 0, 16, None, _MINIDSP),
}


def spelled_out(values: Mapping[str, Any]) -> dict[str, Any]:
    """Replace a board's name with the settings that it stands for. Any that are given beside it stay."""
    if (board := BOARDS.get(str(values.get("array")).strip().lower())) is None:
        return dict(values)
    return board.settings | {
        name: value for name, value in values.items() if name != "array" and value is not None
    }


def board_with(positions_m: object) -> Board | None:
    return next((each for each in BOARDS.values() if each.settings["positions_m"] == positions_m), None)


def too_few_channels(what: str, has: int, needs: int, board: Board | None) -> str:
    text = f"{what} has {has} channel{'s' * (has != 1)}, and the array needs {needs}"
    if board and board.firmware:
        text += f". Its factory firmware mixes the microphones: load the {board.firmware} firmware"
    return text
