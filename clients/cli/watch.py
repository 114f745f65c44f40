"""mtdoa watch"""

from __future__ import annotations

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from clients.cli import flags
from clients.cli.display import further_notes, half_width, number, omega_text, plain, ruler, state_text
from clients.cli.lifetime import Lifetime
from clients.cli.terminal import Screen
from service.settings.service import DEFAULT_HTTP
from service.settings.units import frequency_text

if TYPE_CHECKING:
    from clients.rest import Client

_TABLE_WIDTH = 84  # What the figures take. A wider terminal gets a ruler too.
_TRANSMISSION_ROWS = 15  # For each scanning stream, so that one fits a small terminal.
_MIN_RULER_WIDTH, _MAX_RULER_WIDTH = 15, 61  # Odd, so that a cell stands for 0°.


def watch(
    http: Annotated[
        str,
        typer.Option(
            "--http", "--url", metavar="ADDRESS", envvar="MTDOA_HTTP", help="The service's HTTP address."
        ),
    ] = DEFAULT_HTTP,
    seconds: flags.Seconds = None,
    once: Annotated[
        bool, typer.Option("--once", help="Print the view once. Fail if no service answers.")
    ] = False,
) -> None:
    """Show a running service's streams in the terminal."""
    from clients.rest import Client

    console, lifetime = Screen(), Lifetime()
    with Client(http, token=os.environ.get("MTDOA_TOKEN"), timeout_s=2.0) as client:
        if once:
            console.print(_view(client, console.width))
        elif console.is_terminal:
            with Live(console=console, auto_refresh=False) as live:
                for _ in lifetime.ticks(0.2, seconds):
                    live.update(_view_or_error(client, console.width), refresh=True)
        else:
            for _ in lifetime.ticks(1.0, seconds):
                console.print(_view_or_error(client, console.width))


def _view_or_error(client: Client, width: int) -> RenderableType:
    try:
        return _view(client, width)
    except ConnectionError as error:
        return plain(f"{error} Still trying.", "red")


def _view(client: Client, width: int) -> RenderableType:
    health, estimates = client.health(), client.estimates()
    streams = {stream["name"]: stream for stream in client.streams()}
    title = Text.assemble(("mtdoa ", "bold"), plain(client.url), "  ", state_text(health["status"]))
    notes = [plain(reason, "yellow") for reason in health["reasons"]]
    if rejected := health["rejected_messages"]:
        notes.append(plain(f"Rejected messages: {rejected}. The last: {health['last_error']}", "yellow"))
    rows = [(each, streams[each["stream"]]) for each in estimates if each["stream"] in streams]
    for each, stream in rows:
        if missed := stream.get("missed_tracks"):
            notes.append(plain(f"{each['stream']}: max_tracks was too few, {missed} times", "yellow"))
        if each["bearing_deg"] is not None:
            notes.append(plain(f"{each['stream']}: compass bearing {each['bearing_deg']:.1f}°"))
        notes += [plain(f"{each['stream']}: {note}") for note in further_notes(each)]
        notes += [plain(f"{each['stream']}: {warning}", "dim") for warning in each["warnings"]]
    tables = [_table(rows, width)] if rows else []
    for name, stream in streams.items():
        with suppress(LookupError):  # It has just been removed.
            if stream["settings"].get("scan"):
                tables.append(_transmissions(name, client.transmissions(name)["transmissions"]))
    return Group(title, *tables, *notes)


def _transmissions(name: str, listed: list[dict[str, Any]]) -> Table:
    """The active ones by frequency, and then the latest to have ended."""
    active = sorted((each for each in listed if each["active"]), key=lambda each: each["offset_hz"])
    rows = active + [each for each in reversed(listed) if not each["active"]]
    title = plain(f"{name}: {len(active)} on the air, {len(rows) - len(active)} recent")
    table = Table(
        title=title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True
    )
    for heading in ("frequency", "kHz", "angle", "±95%", "bearing", "SNR", "length", "ended"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("warnings")
    for each in rows[:_TRANSMISSION_ROWS]:
        table.add_row(
            frequency_text(each["frequency_hz"], each["offset_hz"]),
            f"{each['bandwidth_hz'] / 1e3:.3g}",
            Text(number(each["aoa_deg"], "+.1f", "°"), "bold"),
            _half_width(each["ci95_total_deg"]),
            number(each["bearing_deg"], ".1f", "°"),
            number(each["snr_db"], ".0f", " dB"),
            f"{each['end_s'] - each['start_s']:.2f} s",
            Text("on air", "green") if each["active"] else plain(each["end"][11:19] + "Z"),
            plain(" ".join(each["warning_codes"])),
        )
    return table


def _table(rows: list[tuple[dict[str, Any], dict[str, Any]]], width: int) -> Table:
    table = Table("stream", "state", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in ("angle", "±95%", "total", "ω", "SNR", "kS/s", "lost", "age"):
        table.add_column(heading, justify="right", no_wrap=True)
    ruler_width = min(width - _TABLE_WIDTH, _MAX_RULER_WIDTH) | 1
    for estimate, stream in rows:
        cells: list[RenderableType] = [
            plain(estimate["stream"]),
            state_text(estimate["state"]),
            Text(number(estimate["aoa_deg"], "+.2f", "°"), "bold"),
            _half_width(estimate["ci95_deg"]),
            _half_width(estimate["ci95_total_deg"]),
            omega_text(estimate),
            number(estimate["snr_db"], ".0f", " dB"),
            f"{stream['input_rate_hz'] / 1000:.1f}",
            str(stream["counters"]["lost_snapshots"]),
            number(estimate["age_s"], ".1f", " s"),
        ]
        if ruler_width >= _MIN_RULER_WIDTH:
            cells.append(ruler(estimate["aoa_deg"], _span(stream["settings"]), ruler_width, "green"))
        table.add_row(*cells)
    return table


def _span(settings: dict[str, Any]) -> int:
    start, end = settings["sector_deg"] or (-90, 90)
    return 90 if settings["array"] == "ula" and -90 <= start < end <= 90 else 180


def _half_width(bounds: list[float] | None) -> str:
    return number(half_width(bounds), ".2f", "°")
