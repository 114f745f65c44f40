"""mtdoa estimate"""

import dataclasses
import json
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer

import dsp
from clients.cli import flags
from clients.cli.display import interval, number, omega_text, progress_bar
from clients.files import Recording
from service.reports import Estimate
from service.settings import Settings, StreamSettings
from service.settings.fields import MIN_WINDOW
from service.stream import Stream

_BLOCK = 65_536
_COLUMNS = "{:>12} {:>9} {:>8} {:>22} {:>9} {:>9}"


@flags.with_settings({"Settings": StreamSettings}, without=["from_stream", "interval", "stale_after"])
@flags.with_recording
def estimate(
    settings: Settings,
    recording: Recording,
    as_json: Annotated[bool, typer.Option("--json", help="Print each result as a line of JSON.")] = False,
    stream: Annotated[str, typer.Option(metavar="NAME", help="Use this stream's table in --config.")] = "",
    sample_rate_hz: flags.SampleRate = None,
) -> None:
    """Estimate from a recording: one result for the whole file or, with --window, one for each window."""
    if stream and stream not in settings.streams:
        raise ValueError(f"the settings have no table for a stream named {stream!a}")
    own = settings.for_stream(stream)
    recording = dataclasses.replace(recording, sample_rate_hz=sample_rate_hz or recording.sample_rate_hz)

    if own.window is None:
        (whole,) = _estimates(recording, own, recording.snapshots, show_progress=True)
        if whole.analysis is None:
            raise ValueError(f"{recording.name}: {whole.problem}")
        print(json.dumps(_fields(whole)) if as_json else _summary(_fields(whole)))
        return

    window = min(own.window_snapshots(recording.sample_rate_hz, recording.snapshots), recording.snapshots)
    for count, each in enumerate(_estimates(recording, own, window, show_progress=not sys.stdout.isatty())):
        if count == 0 and not as_json:
            print(_COLUMNS.format("end_index", "angle", "std", "95% with model error", "ω", "detected"))
        print(json.dumps(_fields(each)) if as_json else _row(_fields(each)))
    if left := recording.snapshots % window:
        print(f"The last {left} snapshots do not fill a window and were left out.", file=sys.stderr)


def _estimates(
    recording: Recording, settings: StreamSettings, window: int, show_progress: bool
) -> Iterator[Estimate]:
    stream = Stream(settings.updated({"window": max(window, MIN_WINDOW)}))
    with progress_bar(show_progress) as progress:
        task = progress.add_task("Estimating", total=recording.snapshots)
        for stop in range(window, recording.snapshots + 1, window):
            for block in recording.blocks("file", _BLOCK, stop - window, stop):
                stream.push(block)
                progress.advance(task, len(block.samples))
            yield stream.estimate()
            stream.reset()


def _fields(estimate: Estimate) -> dict[str, Any]:
    if estimate.analysis is not None:
        return {**estimate.analysis.result.to_dict(), "end_index": estimate.end_index}
    empty = dict.fromkeys(field.name for field in dataclasses.fields(dsp.Result))
    known = {
        "detected": False,
        "snapshots": 0,
        "sources": [],
        "aliases_deg": [],
        "warnings": [estimate.problem],
    }
    return {**empty, **known, "end_index": estimate.end_index}


def _row(result: dict[str, Any]) -> str:
    cells = _COLUMNS.format(
        result["end_index"],
        number(result["aoa_deg"], "+.2f", "°"),
        number(result["std_deg"], ".3f", "°"),
        interval(result["ci95_total_deg"]),
        omega_text(result),
        "yes" if result["detected"] else "no",
    )
    return "  ".join([cells, *result["warnings"]])


def _summary(result: dict[str, Any]) -> str:
    doubt = "" if result["detected"] else " (only a guess: no source is detected)"
    rows = [
        ("angle", number(result["aoa_deg"], "+.2f", "°") + doubt),
        *([("bearing", f"{result['bearing_deg']:.2f}°")] if result["bearing_deg"] is not None else []),
        ("standard error", number(result["std_deg"], ".3f", "°")),
        ("95% interval", interval(result["ci95_deg"])),
        ("with model error", interval(result["ci95_total_deg"])),
        *(("other source", f"{source['aoa_deg']:+.2f}°") for source in result["sources"][1:]),
        *(("alias", f"{alias:+.2f}°") for alias in result["aliases_deg"]),
        ("SNR", number(result["snr_db"], ".1f", " dB")),
        ("fit", number(result["fit"], ".3f")),
        ("method", f"{result['method']}, ω = {omega_text(result)}"),
        ("snapshots", f"{result['snapshots']} used, {result['invalid_snapshots']} invalid"),
        *(("warning", warning) for warning in result["warnings"]),
    ]
    return "\n".join(f"{label:<18}{value}" for label, value in rows)
