"""mtdoa estimate"""

import contextlib
import json
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clients.cli import flags
from clients.cli.display import (
    elevation_text,
    further_notes,
    interval,
    number,
    omega_text,
    progress_bar,
    require_matplotlib,
    source_text,
)
from clients.cli.lifetime import signals_end_the_input
from clients.cli.notes import WarningTally, tell
from clients.cli.offline import Run
from clients.cli.outputs import Kind, Outputs, figure
from clients.files import Recording
from service.outputs.csv_export import CsvWriter
from service.pipeline.measurement import Measurement
from service.schema import file_estimate
from service.settings import Settings, StreamSettings
from service.settings.stream import SERVICE_ONLY

if TYPE_CHECKING:
    from clients.cli.plot import Point

_COLUMNS = "{:>10} {:>8} {:>7} {:>21} {:>6} {:>8}"
_PLOTTED_WINDOWS = 40  # Without --window: enough points to show a movement.
_MAX_PLOTTED_WINDOWS = 100_000  # Of a pipe, which may never end: the latest are drawn.
_MOVES = "The array's position changes in this recording. For a bearing from each place, give --window 0.5s."
_TABLE = Kind("table of estimates", rb"\xef\xbb\xbftime,end_index,detected,aoa_deg,bearing_deg,std_deg,")


@flags.with_settings(StreamSettings, without=["from_stream", *SERVICE_ONLY])
@flags.with_recording(stream=lambda _, given: given["stream"])
@flags.with_outputs
def estimate(
    settings: Settings,
    recording: Recording,
    outputs: Outputs,
    as_json: Annotated[bool, typer.Option("--json", help="Print each result as a line of JSON.")] = False,
    csv: flags.Csv = None,
    plot: flags.Plot = None,
    stream: flags.StreamTable = "",
) -> None:
    """Find the direction of the source in a recording.

    It gives one result for the whole file or, with --window, one for each window.
    """
    own = flags.stream_settings(settings, stream)
    if plot:
        require_matplotlib()
        from clients.cli.plot import DPI, INCHES, blank, draw, file_name

        plot = outputs.claim(figure("plot of an estimate", INCHES, DPI), file_name(plot))
    csv = csv and outputs.claim(_TABLE, csv)
    run = Run(recording, own)
    trace: deque[Point] = deque(maxlen=_MAX_PLOTTED_WINDOWS if recording.piped else None)
    table, shown, tally = None, None, WarningTally()
    with contextlib.ExitStack() as stack:
        if recording.piped:
            stack.enter_context(signals_end_the_input())
        for count, each in enumerate(_measurements(run, run.window)):
            result = file_estimate(each)
            if run.window and count == 0 and not as_json:
                print(_COLUMNS.format("end_index", "angle", "std", "95% with model error", "ω", "detected"))
            print(
                json.dumps(result) if as_json else _row(result) if run.window else _summary(result),
                flush=True,
            )
            tally.add(result)
            if csv:
                table = table or CsvWriter(stack.enter_context(csv.open("w", 1, "utf-8-sig", newline="")))
                table.write(result)
            if plot:
                trace.append(_point(each))
                shown = each.analysis if result["detected"] or shown is None else shown
    if left := run.left_over:
        tell([f"The last {left} snapshots do not fill a window, and are left out."])
    if run.window and not as_json:
        tell(tally.notes("windows"))
    if not run.window and any(each.position for each in recording.marks):
        tell([_MOVES])
    if plot:
        if shown is None:
            raise ValueError("no window has enough usable snapshots to plot")
        if not run.window:
            trace = deque(_point(each) for each in _measurements(run, run.part(_PLOTTED_WINDOWS)))
        draw(blank(INCHES), Path(recording.name).name, shown, trace, run.sample_rate_hz).savefig(plot)


def _measurements(run: Run, window: int | None) -> Iterator[Measurement]:
    """Yield each window's, or the whole recording's. Lines on a terminal are their own progress."""
    with progress_bar(not (run.window and sys.stdout.isatty())) as progress:
        total = run.recording.snapshots if window else run.whole
        task = progress.add_task("Estimating", total=None if run.recording.piped else total)
        measurements = run.measurements(window or run.whole, lambda done: progress.advance(task, done))
        if window:
            yield from measurements
            return
        whole = next(measurements)
    if whole.problem:
        raise ValueError(f"{run.recording.name}: {whole.problem[1]}")
    yield whole


def _point(measurement: Measurement) -> "Point":
    result = measurement.result
    return measurement.end_index, result.sources if result else ()


def _row(result: dict[str, Any]) -> str:
    cells = _COLUMNS.format(
        result["end_index"],
        number(result["aoa_deg"], "+.2f", "°"),
        number(result["std_deg"], ".3f", "°"),
        interval(result["ci95_total_deg"]),
        omega_text(result),
        "yes" if result["detected"] else "no",
    )
    track = [] if result["track"] is None else [f"track {result['track']}"]
    has_bearing = result["detected"] and result["bearing_deg"] is not None
    bearing = [f"bearing {result['bearing_deg']:.2f}°"] if has_bearing else []
    return "  ".join([cells, *bearing, *track, *further_notes(result), *result["warning_codes"]])


def _summary(result: dict[str, Any]) -> str:
    doubt = "" if result["detected"] else " (only a guess: no source is detected)"
    rows = [
        ("angle", number(result["aoa_deg"], "+.2f", "°") + doubt),
        *([("bearing", f"{result['bearing_deg']:.2f}°")] if result["bearing_deg"] is not None else []),
        ("standard error", number(result["std_deg"], ".3f", "°")),
        ("95% interval", interval(result["ci95_deg"])),
        ("with model error", interval(result["ci95_total_deg"])),
        *([("elevation", elevation_text(result))] if result["elevation_deg"] is not None else []),
        *(("other source", source_text(source)) for source in result["sources"][1:]),
        *(("alias", f"{alias:+.2f}°") for alias in result["aliases_deg"]),
        ("SNR", number(result["snr_db"], ".1f", " dB")),
        ("fit", number(result["fit"], ".3f")),
        ("method", f"{result['method']}, ω = {omega_text(result)}"),
        ("snapshots", f"{result['snapshots']} used, {result['invalid_snapshots']} invalid"),
        *(("warning", warning) for warning in result["warnings"]),
    ]
    return "\n".join(f"{label:<18}{value}" for label, value in rows)
