"""Finding a sound card, through PortAudio."""

from typing import Any, NamedTuple

from service.errors import SetupError
from service.settings import InputSettings, StreamSettings
from service.settings.boards import too_few_channels

_AUTO = "auto"
_MADE_UP = 32  # Channels. A sound server offers this many, whatever its card has.


class Card(NamedTuple):
    number: int
    name: str
    channels: int
    rate_hz: float
    is_default: bool


def portaudio() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise SetupError("a sound card needs the audio extra: pip install '.[audio]'") from None
    except OSError:
        raise SetupError("a sound card needs PortAudio: on Debian, apt install libportaudio2") from None
    return sounddevice


def sound_cards() -> list[Card]:
    """Return those that can record."""
    audio = portaudio()
    default = audio.default.device[0]
    return [
        Card(at, each["name"], each["max_input_channels"], each["default_samplerate"], at == default)
        for at, each in enumerate(audio.query_devices())
        if each["max_input_channels"]
    ]


def choose_card(source: InputSettings, stream: StreamSettings) -> Card:
    """Return the card, with the channels and the rate to open it at, or raise `SetupError`."""
    cards, board, wanted = sound_cards(), stream.board, str(source.audio).lower()
    placed = len(stream.positions_m or stream.positions or ())
    needed = source.sensors or max(board.sent if board else placed, max(stream.channels or [0]) + 1, 2)
    if wanted == _AUTO:
        # The default card is no stand-in for a board: a sound server makes up any channels that it lacks.
        names = board.device_names if board else ()
        found = [each for each in cards if any(name in each.name.lower() for name in names)]
        found = found or ([] if board else sorted(cards, key=lambda each: not each.is_default))
    else:
        found = [each for each in cards if wanted in (each.name.lower(), str(each.number))]
        found = found or [each for each in cards if wanted in each.name.lower() and not wanted.isdecimal()]
    if not found:
        what = (
            f"is named {source.audio!a:.60}"
            if wanted != _AUTO
            else "looks like that board"
            if board
            else "records"
        )
        raise SetupError(f"no sound card {what}: plug it in, or give --audio one that `mtdoa devices` lists")
    card = next((each for each in found if each.channels >= needed), found[0])
    if card.channels < needed:
        raise SetupError(too_few_channels(f"the sound card {card.name!a}", card.channels, needed, board))
    is_known = source.sensors or placed or stream.channels
    if not is_known and card.channels >= _MADE_UP:
        raise SetupError(f"the sound card {card.name!a} does not say how many channels it has: set --sensors")
    rate_hz = stream.sample_rate_hz or (board and board.rate_hz) or card.rate_hz
    return card._replace(channels=needed if is_known else card.channels, rate_hz=rate_hz)
