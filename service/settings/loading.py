"""Settings from flags, then MTDOA_* variables, then a TOML file, then MTDOA_DEFAULT_* variables."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from service.block import check_stream_name
from service.errors import SetupError
from service.settings.causes import TOO_DEEP, cause, is_too_deep
from service.settings.fields import Section, declared
from service.settings.service import InputSettings, Limits, Settings
from service.settings.stream import TUNING, StreamSettings
from service.settings.text import decode_text, user_path

FILE_VERSION = 1

_MAX_FILE_BYTES = 2**20  # Far above any real file. It stops a wrong path from filling the memory.
_PATHS = ("calibration", "curve_key", "curve_clients", "pub_curve_key", "pub_curve_clients", "data_dir")
_ADDRESSES = ("zmq", "kraken", "audio")
_PLACES = ("http", "zmq", "data_dir")  # Their defaults suit no container, so an image may give its own.
_SLIPS = {
    r"[-+]?\d+,\d+ *(#|$)": "write a decimal point, as in 0.5, or a list in brackets",
    r'".*\\': "write a path with backslashes in single quotes",
    r".*[\u201c\u201d\u2018\u2019]": "use straight quotes",
    r"(?i)(true|false)\b": "write true or false in lower case",
    r"[^\"'\[]*[A-Za-z]": "put text in quotes",
}
_NAMES = [name for section in (Settings, InputSettings, Limits, StreamSettings) for name in declared(section)]


def load_settings(
    flags: Mapping[str, Any], config: Path | None = None, environ: Mapping[str, str] = os.environ
) -> Settings:
    """Merge the sources, or raise a one-line `SetupError`."""
    file = _read_file(config) if config else {}
    inputs, streams = file.pop("inputs", None), file.pop("streams", {})
    _refuse_unknown(file, _NAMES, f"{config}: ")
    variables = _variables(environ, "MTDOA_", _NAMES)
    given = {**file, **variables, **flags}
    merged = _variables(environ, "MTDOA_DEFAULT_", _PLACES) | given

    defaults = _layered(file, variables, flags)
    with explained():
        limits = Limits(**_pick(merged, Limits))
        shared_input = InputSettings(**_pick(merged, InputSettings))
    if inputs is not None and (both := [name for name in _ADDRESSES if name in file]):
        raise SetupError(f"{config}: give either {both[0]} or [[inputs]], not both")
    # An address given outside the file replaces the file's inputs.
    if inputs is not None and not given.keys() & _ADDRESSES:
        sockets = _inputs(inputs, shared_input, config)
    elif shared_input.device and "zmq" in given:
        sockets = [shared_input, shared_input.model_copy(update={"kraken": None, "audio": None})]
    else:
        sockets = [shared_input]
    named = _streams(streams, defaults, config)
    with explained():
        settings = Settings(
            **_pick(merged, Settings), inputs=tuple(sockets), limits=limits, defaults=defaults, streams=named
        )
    for sent_as in [str(each.stream_name) for each in sockets if each.audio]:
        heard = {name: settings.for_stream(name).for_sound() for name in settings.takers(sent_as)}
        settings = settings.model_copy(update={"streams": settings.streams | heard})
    return _with_krakens_tuned(settings)


def changed_settings(settings: StreamSettings, changes: Mapping[str, Any]) -> StreamSettings:
    """Apply changes from an HTTP client, or raise a one-line `SetupError`."""
    _refuse_unknown(changes, declared(StreamSettings), "")
    if is_too_deep(changes):
        raise SetupError(f"the body {TOO_DEEP}")
    if changes.get("from_stream", settings.from_stream) != settings.from_stream:
        raise SetupError("from_stream cannot change while the service runs")
    if isinstance(changes.get("calibration"), str):  # A client may not have the service open its files.
        raise SetupError("calibration: send the file's content, or null, not a path")
    with explained():
        return settings.updated(changes)


def _variables(environ: Mapping[str, str], prefix: str, names: Iterable[str]) -> dict[str, str]:
    return {name: value for name in names if (value := environ.get(prefix + name.upper()))}


def _with_krakens_tuned(settings: Settings) -> Settings:
    """A radio has one tuning, which the table of any of its streams may give."""
    names = [str(each.stream_name) for each in settings.inputs if each.kraken]
    for sent_as in names:
        if names.count(sent_as) > 1:
            raise SetupError(f"two Krakens have the stream name {sent_as}: give each input its own stream")
        tuning = {}
        for key in TUNING:
            given = {getattr(settings.for_stream(name), key) for name in settings.takers(sent_as)}
            given.discard(getattr(settings.defaults, key))
            if len(given) > 1:
                raise SetupError(
                    f"the streams of the Kraken {sent_as} differ in {key}: give it once, and "
                    "select each channel with offset_hz"
                )
            if given:
                tuning[key] = given.pop()
        settings = settings.with_takers_changed(sent_as, tuning)
    return settings


def _layered(*sources: Mapping[str, Any]) -> StreamSettings:
    values: dict[str, Any] = {}
    for source in sources:
        values = StreamSettings.overlay(values, _pick(source, StreamSettings))
    with explained():
        return StreamSettings(**values)


def _inputs(tables: Any, shared: InputSettings, config: Path | None) -> list[InputSettings]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise SetupError(f"{config}: write each input as a table under [[inputs]]")
    inputs = []
    for number, table in enumerate(tables, 1):
        where = f"{config}: input {number}: "
        _refuse_unknown(table, declared(InputSettings), where)
        if len(both := [name for name in _ADDRESSES if name in table]) > 1:
            raise SetupError(f"{where}give either {both[0]} or {both[1]}, not both")
        with explained(where):
            inputs.append(InputSettings(**{**shared.model_dump(), **table}))
    return inputs


def _streams(tables: Any, defaults: StreamSettings, config: Path | None) -> dict[str, StreamSettings]:
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise SetupError(f"{config}: write each stream as a table under [streams.NAME]")
    streams = {}
    for name, table in tables.items():
        where = f"{config}: stream {name!a}: "
        _refuse_unknown(table, declared(StreamSettings), where)
        with explained(where):
            streams[check_stream_name(name)] = defaults.updated(
                {k: None if v == "" else v for k, v in table.items()}
            )
    return streams


def _read_file(path: Path) -> dict[str, Any]:
    try:
        with user_path(path).open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > _MAX_FILE_BYTES:
        raise SetupError(f"{path} is over the limit of {_MAX_FILE_BYTES} bytes for settings")
    text = decode_text(data).replace("\xa0", " ")  # Text copied from a page has no-break spaces.
    try:
        values = tomllib.loads(text)
    except RecursionError:
        raise SetupError(f"{path} {TOO_DEEP}") from None
    except ValueError as error:
        raise SetupError(f"{path} is not valid TOML: {error}{_advice(text, str(error))}") from None
    if is_too_deep(values):
        raise SetupError(f"{path} {TOO_DEEP}")
    is_code_page = b"\0" not in data and "\ufffd" in data.decode("utf-8", "replace")
    if is_code_page and not repr(values).isascii():
        raise SetupError(f"{path} has a value in an unknown code page: save the file as UTF-8")
    if (version := str(values.pop("version", FILE_VERSION))) != str(FILE_VERSION):
        raise SetupError(f"{path} has version {version[:20]!a}; this release reads version {FILE_VERSION}")
    _anchor_paths(values, user_path(path).parent)
    return values


def _anchor_paths(table: Any, folder: Path) -> None:
    """Make the paths in a file relative to that file, in every table."""
    if isinstance(table, dict):
        for name in (*_PATHS, "map_tiles"):
            if isinstance(path := table.get(name), str) and (
                name in _PATHS or re.fullmatch("((?!://).)+", path)
            ):
                table[name] = str(folder / user_path(path))
        table = list(table.values())
    for inner in table if isinstance(table, list) else ():
        _anchor_paths(inner, folder)


def _advice(text: str, error: str) -> str:
    """Show the line that TOML refused, and the fix for a common slip."""
    at = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(at[1]) - 1 if at else -1].strip()
    name, _, value = line.partition("=")
    fix = next((fix for pattern, fix in _SLIPS.items() if re.match(pattern, value.strip())), "")
    # A value may be a secret, so only the name is shown.
    return f"; in {name.strip()[:40]!a}, {fix}" if fix else ""


def _pick(values: Mapping[str, Any], section: type[Section]) -> dict[str, Any]:
    return {name: values[name] for name in declared(section) if name in values}


def _refuse_unknown(values: Mapping[str, Any], names: list[str], where: str) -> None:
    for name in values:
        if name not in names:
            hint = "".join(f"; did you mean {near}?" for near in difflib.get_close_matches(name, names, 1))
            raise SetupError(f"{where}unknown setting {name!a:.60}{hint}")


@contextmanager
def explained(where: str = "") -> Iterator[None]:
    """Turn a validation failure into one line that names the setting."""
    try:
        yield
    except ValidationError as error:
        raise SetupError(f"{where}{cause(error.errors()[0])}") from None
    except ValueError as error:
        raise SetupError(f"{where}{error}") from None
