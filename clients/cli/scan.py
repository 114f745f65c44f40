"""mtdoa scan"""

import contextlib
import json
import sys
import textwrap
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from clients.cli import flags
from clients.cli.display import further_notes, half_width, number, progress_bar, require_matplotlib
from clients.cli.lifetime import signals_end_the_input
from clients.cli.notes import WarningTally, settings_for, tell
from clients.cli.offline import BLOCK_SNAPSHOTS
from clients.cli.outputs import Kind, Outputs, figure
from clients.files import Recording
from clients.files.sigmf_annotated import AnnotatedCopy, Annotation, annotated_names
from service.block import Block
from service.outputs.csv_export import CsvWriter
from service.pipeline.recorded import RecordedScan
from service.pipeline.stream import Counters
from service.schema import Transmission
from service.settings import Settings, StreamSettings
from service.settings.loading import explained
from service.settings.stream import SERVICE_ONLY
from service.settings.units import frequency_text

_WIDTH = 80
_COLUMNS = "{:>14} {:>9} {:>9} {:>9} {:>6} {:>8} {:>6}  "
_MAX_KEPT = 100_000  # Transmissions, for the picture and the annotations: about 50 MB.
_HEAVY_BLANKING_SHARE = 0.05  # Of the whole file. Impulses are rarer than this.
_PART_OF_THE_BAND = ("offset_hz", "bandwidth_hz", "band_hz")
_UNUSABLE = "are invalid, all zero, or only repeat as a frozen front end's do"
_TABLE = Kind("table of transmissions", rb"\xef\xbb\xbfid,active,offset_hz,frequency_hz,bandwidth_hz,")
_COPY = Kind("annotated recording")

_Result = dict[str, Any]


@flags.with_settings(StreamSettings, without=["from_stream", *SERVICE_ONLY, *_PART_OF_THE_BAND])
@flags.with_recording(stream=lambda _, given: given["stream"])
@flags.with_outputs
def scan(
    settings: Settings,
    recording: Recording,
    outputs: Outputs,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a line of JSON for each transmission.")
    ] = False,
    csv: flags.Csv = None,
    plot: flags.Plot = None,
    annotate: Annotated[
        Path | None, typer.Option(metavar="NEW", help="Also write an annotated SigMF copy of the recording.")
    ] = None,
    stream: flags.StreamTable = "",
) -> None:
    """Find every transmission in a recording, each with its own bearing."""
    own = settings_for(recording, flags.stream_settings(settings, stream))
    recording = replace(recording, sample_rate_hz=recording.sample_rate_hz or own.sample_rate_hz)
    with explained():
        run = RecordedScan(own)
    listeners: list[Callable[[Block, float], None]] = []
    if plot:
        require_matplotlib()
        from clients.cli import scan_plot
        from clients.cli.plot import blank, file_name

        plot = outputs.claim(figure("plot of a scan", scan_plot.INCHES, scan_plot.DPI), file_name(plot))
        rates = (each.sample_rate_hz or recording.sample_rate_hz or 1 for each in recording.segments)
        spectrogram = scan_plot.Spectrogram(max(rates), own)
        listeners.append(spectrogram.add)
    csv = csv and outputs.claim(_TABLE, csv)
    if annotate:
        names = annotated_names(recording, annotate)
        annotate = outputs.claim(_COPY, *names).with_name(annotate.name)

    tally, table, count = WarningTally(), None, 0
    drawn = []
    annotations: list[Annotation] = []
    with contextlib.ExitStack() as stack:
        if recording.piped:
            stack.enter_context(signals_end_the_input())
        if annotate:
            copy = stack.enter_context(AnnotatedCopy(recording, annotate))
            listeners.append(lambda block, _: copy.write(block))

        def open_table(path: Path) -> CsvWriter:
            file = stack.enter_context(path.open("w", 1, "utf-8-sig", newline=""))
            return CsvWriter(file, kind="transmission")

        for result in stack.enter_context(contextlib.closing(_results(run, recording, listeners))):
            print(json.dumps(result) if as_json else _row(result, not count), flush=True)
            tally.add(result)
            count += 1
            if csv:
                table = table or open_table(csv)
                table.write(result)
            if plot and count <= _MAX_KEPT and result["aoa_deg"] is not None:
                drawn.append(scan_plot.Found(*(result[name] for name in scan_plot.Found._fields)))
            if annotate and count <= _MAX_KEPT:
                annotations.append(_annotation(result, run))
        counters = run.stream.counters()
        if counters.invalid_snapshots >= counters.snapshots:
            raise ValueError(f"{recording.name}: nothing could be scanned: its samples {_UNUSABLE}")
        if csv and not table:
            open_table(csv)
        if annotate:
            copy.finish(annotations, own.frequency_hz, own.heading_deg)
    total = _total(count, run.stream.now_s)
    if plot:
        title = f"{Path(recording.name).name}: {total}"
        scan_plot.draw(blank(scan_plot.INCHES), title, spectrogram, drawn, own.heading_deg).savefig(plot)
    print(total.capitalize() + ".", file=sys.stderr if as_json else sys.stdout, flush=True)
    tell([*tally.notes("transmissions"), *_notes(counters)])
    if missed := run.stream.missed_tracks:
        tell([f"{missed} transmissions got no track, as there were too many. Raise --max-tracks."])
    if run.problem and run.problem[0] not in tally.codes:
        tell([run.problem[1]])
    if (plot or annotate) and count > _MAX_KEPT:
        tell([f"Only the first {_MAX_KEPT} transmissions are drawn or annotated."])


def _results(
    run: RecordedScan, recording: Recording, listeners: list[Callable[[Block, float], None]]
) -> Generator[_Result, None, None]:
    with progress_bar() as progress:
        task = progress.add_task("Scanning", total=None if recording.piped else recording.snapshots)

        def taken(block: Block, start_s: float) -> None:
            for listener in listeners:
                listener(block, start_s)
            progress.advance(task, len(block.samples))

        shares_terminal = sys.stdout.isatty() and not progress.disable
        for each in run.transmissions(recording.blocks("file", BLOCK_SNAPSHOTS), taken):
            if shares_terminal:  # The line is printed where the bar was.
                progress.stop()
            yield Transmission.of(each).model_dump(mode="json")
            if shares_terminal:
                progress.start()


def _row(result: _Result, is_first: bool) -> str:
    name, direction = _direction(result)
    error = half_width(result["ci95_total_deg"])
    cells = _COLUMNS.format(
        frequency_text(result["frequency_hz"], result["offset_hz"]),
        _width_text(result["bandwidth_hz"]),
        f"{result['start_s']:.3f}",
        f"{result['end_s']:.3f}",
        number(result["snr_db"], ".0f", " dB"),
        direction,
        "–" if error is None else f"{max(error, 0.01):.{2 if error < 10 else 0}f}°",
    )
    heading = _COLUMNS.format("frequency", "width", "start, s", "end, s", "SNR", name, "±95%")
    lines = [heading + "warnings"] if is_first else []
    codes, below = " ".join(result["warning_codes"]), further_notes(result)
    if len(cells + codes) > _WIDTH:
        codes, below = "see below", [f"warnings: {codes}", *below]
    lines.append((cells + codes).rstrip())
    lines += [
        textwrap.fill(each, _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 6) for each in below
    ]
    return "\n".join(lines)


def _direction(result: _Result) -> tuple[str, str]:
    if result["bearing_deg"] is None:
        return "angle", number(result["aoa_deg"], "+.1f", "°")
    return "bearing", f"{round(result['bearing_deg'], 1) % 360:.1f}°"


def _width_text(hertz: float) -> str:
    return f"{hertz:.0f} Hz" if hertz < 1e3 else f"{hertz / 1e3:.{1 if hertz < 1e5 else 0}f} kHz"


def _annotation(result: _Result, run: RecordedScan) -> Annotation:
    """SigMF's azimuth is our angle: clockwise from boresight, whatever the heading."""
    bearing = {
        "azimuth": None if result["aoa_deg"] is None else result["aoa_deg"] % 360,
        "az_error": half_width(result["ci95_total_deg"]),
        "elevation": result["elevation_deg"],
        "el_error": half_width(result["elevation_ci95_total_deg"]),
    }
    centre_hz = result["offset_hz"] if result["frequency_hz"] is None else result["frequency_hz"]
    half_hz = result["bandwidth_hz"] / 2
    return Annotation(
        run.snapshots_before(result["start_s"]),
        run.snapshots_before(result["end_s"]),
        centre_hz - half_hz if result["frequency_hz"] is None else max(centre_hz - half_hz, 0.0),
        centre_hz + half_hz,
        " ".join(_direction(result)),
        " ".join(result["warnings"]),
        {name: value for name, value in bearing.items() if value is not None},
    )


def _total(count: int, seconds: float) -> str:
    length = f"{seconds:.{2 if seconds < 100 else 0}f} s"
    return f"{count or 'no'} transmission{'' if count == 1 else 's'} in {length}"


def _notes(counters: Counters) -> Iterator[str]:
    if invalid := counters.invalid_snapshots:
        yield f"{invalid} of {counters.snapshots} snapshots were not scanned: they {_UNUSABLE}."
    if lost := counters.lost_snapshots:
        yield f"The recording has gaps of {lost} snapshots in all. The times include them."
    if missed := counters.missed_transmissions:
        yield f"The band was too busy to follow: {missed} times, a transmission or a part of one was missed."
    if (share := counters.blanked_snapshots / counters.snapshots) > _HEAVY_BLANKING_SHARE:
        yield f"{share:.0%} of the recording was blanked as impulses. Set --blank-db to keep them."
