"""Flags that several commands share, and flags derived from the settings' own declarations."""

import functools
import inspect
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from clients.cli.help_pages import with_default
from clients.cli.notes import tell
from clients.cli.outputs import STDIN, Outputs, check_standard_output, same_file
from clients.files import Hints, Recording, open_recording
from service.settings import InputSettings, Limits, Settings, StreamSettings, load_settings, units
from service.settings.calibration import read_calibration
from service.settings.fields import Section, declared
from service.settings.loading import explained
from service.settings.stream import CONDITIONING, GEOMETRY
from service.settings.text import user_path

Command = Callable[..., None]


ARRAY, SENDING = "The array", "Sending"
# The headings of `--help`. A setting that no topic names goes under its section's.
_TOPICS = {
    ARRAY: (*GEOMETRY, "sector_deg", "model_error_deg"),
    "Where the array is": ("heading_deg", "latitude_deg", "longitude_deg", "gpsd", "station"),
    "Channels": (*CONDITIONING, "calibration", "gain_db"),
    "Tracks, fixes and other stations": (
        *("track_timeout", "max_tracks", "fix_keep"),
        *("peers", "peer_token", "silent_after", "map_tiles", "map_attribution"),
    ),
    "History": ("history", "data_dir", "history_days", "history_max_bytes"),
    "Many machines": ("ray", "ray_cpus"),
}
_SECTIONS = {
    InputSettings: "Live input",
    StreamSettings: "Estimates",
    Settings: "Outputs",
    Limits: "Limits",
    Hints: "Reading the file",
}


class Scene(StrEnum):
    source = "source"
    band = "band"
    hunt = "hunt"


class DemoScene(StrEnum):
    source = "source"
    band = "band"
    hunt = "hunt"
    room = "room"


def parsed(*names: str, read: Callable[[str], float], **options: Any) -> Any:
    """Declare a flag whose text `read` turns into a number, or refuses with ValueError."""

    def parse(text: str) -> float:
        try:
            return read(text)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(*names, parser=parse, **options)


def quantity(
    unit: units.Unit, *names: str, metavar: str, help: str, signed: bool = False, panel: str | None = None
) -> Any:
    """Declare a flag for an amount that may be typed with its unit. It is above 0, unless `signed`."""

    def read(text: str) -> float:
        value = units.parse(text, unit)
        if not signed and not 0 < value < float("inf"):
            raise ValueError("it must be above 0")
        return value

    return parsed(*names, read=read, metavar=metavar, help=help, rich_help_panel=panel)


def angle(*names: str, help: str, panel: str | None = None) -> Any:
    return quantity(units.DEGREES, *names, metavar="DEGREES", help=help, signed=True, panel=panel)


def duration(help: str, panel: str | None = None) -> Any:
    return quantity(units.SECONDS, metavar="SECONDS", help=help, panel=panel)


def _sending(*names: str, **options: Any) -> Any:
    return typer.Option(*names, rich_help_panel=SENDING, **options)


Seconds = Annotated[float | None, duration("Stop after this long. By default, Ctrl-C stops it.")]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="The same seed gives the same samples.")]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the results as CSV.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw a PNG, SVG or PDF.")]
StreamTable = Annotated[str, typer.Option(metavar="NAME", help="Use this stream's table in --config.")]

Zmq = Annotated[str, _sending(metavar="ADDRESS", envvar="MTDOA_ZMQ", help="The service's ZeroMQ address.")]
StreamName = Annotated[str, _sending("--stream", metavar="NAME", help="The stream's name.")]
BlockSize = Annotated[int, _sending(metavar="N", min=1, help="Snapshots in a message.")]
FlatOut = Annotated[bool, _sending("--flat-out", help="Send as fast as the service takes it.")]
SocketType = Annotated[str, _sending(metavar="TYPE", help="push, or pub for a service on sub.")]
Bind = Annotated[bool, _sending("--bind", help="Bind, for a service that connects.")]
CurveKey = Annotated[
    Path | None, _sending(metavar="FILE", envvar="MTDOA_SENDER_KEY", help="This sender's .key_secret file.")
]
CurveServer = Annotated[
    Path | None, _sending(metavar="FILE", envvar="MTDOA_CURVE_SERVER", help="The service's .key file.")
]
Timeout = Annotated[float, duration("Give up when the service takes nothing for this long.", SENDING)]

_Config = Annotated[
    Path | None, typer.Option(metavar="FILE", envvar="MTDOA_CONFIG", help="A TOML file of settings.")
]
_Overwrite = Annotated[
    bool | None, typer.Option("--overwrite", help="Replace a file that exists. An input is never replaced.")
]


def stream_settings(settings: Settings, stream: str) -> StreamSettings:
    """Return the table that a `StreamTable` flag names, or the defaults."""
    if stream and stream not in settings.streams:
        raise ValueError(f"the settings have no table for a stream named {stream!a}")
    return settings.for_stream(stream)


def with_settings(
    *sections: type[Section], only: Collection[str] = (), without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Replace a command's `settings` parameter with `--config` and a flag for each setting."""
    flags = {
        name: _flag(section, name)
        for section in sections
        for name in declared(section)
        if name not in without and (not only or name in only)
    }

    def decorate(command: Command) -> Command:
        shared = flags.keys() & inspect.signature(command).parameters.keys()

        def wrapper(config: Path | None, **values: Any) -> None:
            own = flags.keys() - shared if values.get("files") else flags.keys()
            given = {name: value for name in own if (value := values.pop(name, None)) is not None}
            settings = load_settings(given, config)
            named = dict.fromkeys(flags) | values | {"config": config}
            check_standard_output(functools.partial(_is_input, named, [], settings))
            # The service's file also serves the commands that have no --scan.
            command(settings=settings if "scan" in flags else settings.without_scanning(), **values)

        return _replace_parameter(command, "settings", wrapper, {"config": _Config, **flags})

    return decorate


def with_recording(
    command: Command | None = None,
    *,
    stream: Callable[[Path, dict[str, Any]], str],
    apart: Callable[[dict[str, Any]], bool] | None = None,
) -> Any:
    """Replace a command's `recording` parameter with the FILE arguments and the flags that describe them.

    `stream` names the stream whose settings apply, from the first file and the command's other arguments.
    With `apart`, the parameter is `recordings`: none, one or, if `apart` says so, one for each file.
    A flag that a live input has too goes to the file, if there is one.
    """
    if command is None:
        return functools.partial(with_recording, stream=stream, apart=apart)
    flags = {name: _flag(Hints, name) for name in declared(Hints)}
    parameter = "recordings" if apart else "recording"
    shared = flags.keys() & inspect.signature(command).parameters.keys()

    def wrapper(files: list[Path] | None, **values: Any) -> None:
        own = flags.keys() if files else flags.keys() - shared
        given = {name: value for name in own if (value := values.pop(name, None)) is not None}
        if given and not files:
            raise ValueError(f"--{min(given).replace('_', '-')} describes a file, and none is given")
        if files:
            chosen = values["settings"].for_stream(stream(files[0], values))
            given["keep_order"] = bool(values.get("channels") or chosen.channels)
        with explained():
            hints = Hints(**given)
        groups = [] if not files else [[each] for each in files] if apart and apart(values) else [files]
        opened = [open_recording(*each, hints=hints).yielding_to(chosen) for each in groups]
        check_standard_output(functools.partial(_is_input, {}, opened, None))
        tell(dict.fromkeys(note for each in opened for note in each.notes))
        command(**{parameter: opened if apart else opened[0]}, **values)
        tell(dict.fromkeys(note for each in opened for note in each.closing_notes))

    argument = typer.Argument(
        metavar="FILE...",
        help="A recording, a file for each channel, a series of .iqf frames, or - for standard input.",
    )
    added = {"files": Annotated[list[Path], argument], **flags}
    return _replace_parameter(command, parameter, wrapper, added, required=None if apart else "files")


def with_outputs(command: Command) -> Command:
    """Replace a command's `outputs` parameter with `--overwrite`. Put it below the other decorators.

    The inputs are those that `_inputs` lists, and the calibration.
    """
    takes_context = "context" in inspect.signature(command).parameters

    def wrapper(context: typer.Context, overwrite: bool | None, **values: Any) -> None:
        recordings = [values["recording"]] if "recording" in values else values.get("recordings", [])
        is_input = functools.partial(_is_input, context.params, recordings, values.get("settings"))
        with Outputs(is_input, bool(overwrite)) as outputs:
            command(outputs=outputs, **values, **({"context": context} if takes_context else {}))

    added = {"context": typer.Context, "overwrite": _Overwrite}
    return _replace_parameter(command, "outputs", wrapper, added)


def is_given(context: typer.Context, name: str) -> bool:
    """Return whether the user gave this flag, even if with its default value."""
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def _is_input(
    given: dict[str, Any], recordings: list[Recording], settings: Settings | None, path: Path
) -> bool:
    if settings and "calibration" in given:
        used = [each.calibration for each in (settings.defaults, *settings.streams.values())]
        with suppress(ValueError):  # The settings keep a calibration's content, and not its name.
            if any(used) and read_calibration(path.absolute()) in used:
                return True
    return any(same_file(path, each) for each in _inputs(given, recordings, settings))


def _inputs(given: dict[str, Any], recordings: list[Recording], settings: Settings | None) -> Iterator[Path]:
    """Yield the FILE arguments with their siblings, the settings file, and the keys."""
    for name in [path for each in recordings for path in each.paths] or given.get("files") or ():
        yield STDIN if str(name) == "-" else Path(name)
    named = [given.get(each) for each in ("config", "curve_key", "curve_server")]
    if settings:
        named += [settings.pub_curve_key, settings.pub_curve_clients]
        named += [key for each in settings.inputs for key in (each.curve_key, each.curve_clients)]
    for path in map(user_path, filter(None, named)):
        yield from path.glob("*.key") if path.is_dir() else [path]


def _replace_parameter(
    command: Command, name: str, wrapper: Command, added: dict[str, Any], required: str | None = None
) -> Command:
    """Give the wrapper the signature that Typer reads: the command's, with `added` in place of one name."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    kept = inspect.signature(command, eval_str=True).parameters
    parameters = [each.replace(kind=keyword) for each in kept.values() if each.name != name]
    parameters += [
        inspect.Parameter(
            new, keyword, default=inspect.Parameter.empty if new == required else None, annotation=annotation
        )
        for new, annotation in added.items()
        if new not in kept
    ]
    functools.update_wrapper(wrapper, command)
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def _flag(section: type[Section], name: str) -> Any:
    """Flags are taken as text, so that the settings parse and judge every source in one way."""
    field = section.model_fields[name]
    extra = cast(dict[str, str], field.json_schema_extra)
    flag = name.replace("_", "-")
    panel = next((topic for topic, names in _TOPICS.items() if name in names), _SECTIONS[section])
    if field.annotation in (bool, bool | None):
        return Annotated[
            bool | None, typer.Option(f"--{flag}/--no-{flag}", help=field.description, rich_help_panel=panel)
        ]
    names = [f"--{each}" for each in (flag, extra["also"]) if each]
    default = _size_text(field.default) if extra["metavar"] == "BYTES" else field.default
    text = with_default(field.description or "", default)
    option = typer.Option(*names, metavar=extra["metavar"], help=text, rich_help_panel=panel)
    is_repeated = field.default == ()
    return Annotated[list[str] | None, option] if is_repeated else Annotated[str | None, option]


def _size_text(size: int) -> str:
    steps = (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10))
    return next((f"{size // step}{name}" for name, step in steps if size and not size % step), str(size))
