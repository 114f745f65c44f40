"""The running settings, as a TOML file that `load_settings` reads to the same effect."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from service.settings.fields import Section, declared
from service.settings.loading import FILE_VERSION
from service.settings.service import InputSettings, Limits, Settings
from service.settings.stream import GEOMETRY, StreamSettings
from service.settings.text import user_path

_HEADING = "# Load this file with: mtdoa serve --config FILE\n"
_NO_TOKEN = "# The token is left out. Set MTDOA_TOKEN, or the service will run without one.\n"
_NO_PEER_TOKENS = "# The peers' tokens are left out. Put each in its table, or set MTDOA_PEER_TOKEN.\n"
_SIZES = set(GEOMETRY) - {"frequency_hz"}  # A new size replaces the old, which so needs no unsetting.


def as_toml(settings: Settings, running: Mapping[str, StreamSettings]) -> str:
    """`settings` are those that the service started with. Only what differs from a default is written."""
    tables = settings.streams | {
        name: each for name, each in running.items() if name in settings.streams or each != settings.defaults
    }
    for feed in [each.from_stream for each in tables.values()]:
        if feed and feed in settings.takers(feed):  # Without a table, it would give way to its channels.
            tables.setdefault(feed, settings.defaults)
    values = {
        "version": FILE_VERSION,
        **_differences(settings.without_access(), Settings.model_construct()),
        **_differences(settings.limits, Limits()),
        **_differences(settings.defaults, StreamSettings()),
        "inputs": [_input(each) for each in settings.inputs],
        "streams": {name: _differences(each, settings.defaults) for name, each in tables.items()},
    }
    notes = _NO_TOKEN if settings.token else ""
    if settings.peers:
        values["peers"] = [each.model_dump(exclude={"token"}, exclude_none=True) for each in settings.peers]
    if settings.peer_token or any(each.token for each in settings.peers):
        notes += _NO_PEER_TOKENS
    return _HEADING + notes + tomli_w.dumps(values)


def _input(source: InputSettings) -> dict[str, Any]:
    values = _differences(source, InputSettings())
    values.pop("zmq", None)
    return values if source.device else {"zmq": source.zmq, **values}


def _differences(section: Section, base: Section) -> dict[str, Any]:
    """TOML has no null, so empty text stands for a setting that is unset here and set in `base`."""
    ours, theirs = (each.model_dump(mode="json", exclude_none=True) for each in (section, base))
    values = {}
    for name in declared(type(section)):
        if ours.get(name) != theirs.get(name) and (name in ours or name not in _SIZES):
            given = getattr(section, name)
            values[name] = str(user_path(given).absolute()) if isinstance(given, Path) else ours.get(name, "")
    return values
