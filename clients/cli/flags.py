"""Flags that several commands share, and flags derived from the settings' own declarations."""

import functools
import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from clients.files import Layout
from service.settings import load_settings
from service.settings.fields import Section, declared

Command = Callable[..., None]


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < float("inf"):
        raise typer.BadParameter("it must be above 0")
    return value


def _number(*names: str, metavar: str, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, callback=positive)


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A .npy matrix of complex samples, either way round.")
]
FileLayout = Annotated[Layout | None, typer.Option(help="What a row is; by default the longer axis is time.")]
SampleRate = Annotated[
    float | None, _number("--sample-rate-hz", "--rate", metavar="HZ", help="Snapshots a second.")
]
Seconds = Annotated[float | None, _number(metavar="S", help="Stop after this long; by default, at Ctrl-C.")]
Timeout = Annotated[float, _number(metavar="S", help="Give up when the service takes nothing for this long.")]
Zmq = Annotated[
    str, typer.Option(metavar="ADDRESS", envvar="MTDOA_ZMQ", help="The service's ZeroMQ address.")
]
StreamName = Annotated[str, typer.Option("--stream", metavar="NAME", help="The stream's name.")]
BlockSize = Annotated[int, typer.Option(metavar="N", min=1, help="Snapshots in a message.")]
FlatOut = Annotated[bool, typer.Option("--flat-out", help="Send as fast as the service takes it.")]
SocketType = Annotated[str, typer.Option(metavar="TYPE", help="push, or pub for a service on sub.")]
Bind = Annotated[bool, typer.Option("--bind", help="Bind, for a service that connects.")]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="Repeat the same samples.")]

_Config = Annotated[
    Path | None, typer.Option(metavar="FILE", envvar="MTDOA_CONFIG", help="A TOML file of settings.")
]


def with_settings(
    panels: dict[str, type[Section]], *, only: Collection[str] = (), without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Replace a command's `settings` parameter with `--config` and a flag for each setting."""
    flags = {
        name: _flag(section, name, panel)
        for panel, section in panels.items()
        for name in declared(section)
        if name not in without and (not only or name in only)
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(config: Path | None, **values: Any) -> None:
            given = {name: value for name in flags if (value := values.pop(name)) is not None}
            command(settings=load_settings(given, config), **values)

        parameters = [
            each for each in inspect.signature(command).parameters.values() if each.name != "settings"
        ]
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            for name, annotation in {"config": _Config, **flags}.items()
        ]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate


def _flag(section: type[Section], name: str, panel: str) -> Any:
    """Flags are taken as text, so that the settings parse and judge every source in one way."""
    field = section.model_fields[name]
    extra = cast(dict[str, str], field.json_schema_extra)
    flag = name.replace("_", "-")
    if field.annotation is bool:
        return Annotated[
            bool | None, typer.Option(f"--{flag}/--no-{flag}", help=field.description, rich_help_panel=panel)
        ]
    names = [f"--{each}" for each in (flag, extra["also"]) if each]
    text = field.description if field.default is None else f"{field.description} Default: {field.default}."
    return Annotated[
        str | None, typer.Option(*names, metavar=extra["metavar"], help=text, rich_help_panel=panel)
    ]
