"""mtdoa calibrate"""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import dsp
from clients.cli import flags
from clients.cli.captures import Aim, Captures, PosedBlock
from clients.cli.display import require_matplotlib
from clients.cli.live import live_blocks
from clients.cli.notes import settings_for
from clients.cli.offline import BLOCK_SNAPSHOTS
from clients.cli.outputs import Kind, Outputs, figure
from clients.cli.poses import POSE, GpsdPoses
from clients.files import Recording
from service.block import Position
from service.locating import geodesy
from service.settings import InputSettings, Settings, StreamSettings, units
from service.settings.calibration import (
    MAX_FREQUENCIES,
    VERSION,
    Calibration,
    ChannelGain,
    Measured,
    read_calibration,
)
from service.settings.fields import declared
from service.settings.stream import CONDITIONING, GEOMETRY

_LIVE_SECONDS = 5.0
_NEAREST_M = 30.0  # Nearer to the transmitter, a GPS receiver's error turns the angle by 5° or more.
_WIDE_GAP_DEG = 60.0  # Between covered angles. Twice what twelve of them leave.
_CALIBRATION = Kind("calibration", rb'\{\s*"version": \d+,\s*"time": \S+\s*"frequency_hz": \S+\s*"aoa_deg":')
_KINDS = {"none": "with no calibration", "gains": "with plain gains", "matrix": "with a full matrix"}


@flags.with_settings(
    StreamSettings,
    InputSettings,
    only=[*declared(InputSettings), *GEOMETRY, *CONDITIONING, "bursts", "gain_db", *POSE, "gpsd"],
)
@flags.with_recording(
    stream=lambda _, given: given["settings"].inputs[0].stream or "",
    apart=lambda given: len(_angles(given["aoa_deg"])) > 1,
)
@flags.with_outputs
def calibrate(
    context: typer.Context,
    settings: Settings,
    recordings: list[Recording],
    outputs: Outputs,
    aoa_deg: Annotated[
        str | None,
        typer.Option(
            "--aoa-deg",
            "--aoa",
            "--angle",
            metavar="DEGREES,…",
            help="The source's true angle, in each FILE.",
        ),
    ] = None,
    bearing_deg: Annotated[
        float | None,
        flags.angle("--bearing-deg", help="Its compass bearing, while the array turns on the spot."),
    ] = None,
    transmitter: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="Its position, while the array drives past.")
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", "--output", "-o", metavar="FILE", help="The JSON to write.")
    ] = Path("calibration.json"),
    add: Annotated[bool, typer.Option("--add", help="Add this frequency to those that --out holds.")] = False,
    plot: flags.Plot = None,
    seconds: Annotated[
        float,
        flags.duration(
            "How long to listen, with no FILE. Unless it is given, a turn or a drive ends at Ctrl-C."
        ),
    ] = _LIVE_SECONDS,
) -> None:
    """Measure how the array hears, from a source at known angles.

    With no FILE, it listens as `serve` does. With one, --format and --sensors describe the file.
    """
    angles, aim = _angles(aoa_deg), _aim(aoa_deg, bearing_deg, transmitter)
    if len(angles) > 1 and len(angles) != len(recordings):
        raise ValueError(
            f"--aoa-deg gives {len(angles)} angles for {len(recordings)} files: give one for each"
        )
    earlier = read_calibration(out.absolute()) if add and out.exists() else None
    draft = outputs.claim(_CALIBRATION, out)
    if plot:
        require_matplotlib()
        from clients.cli import calibrate_plot
        from clients.cli.plot import file_name

        kind = figure("plot of a calibration", calibrate_plot.INCHES, calibrate_plot.DPI)
        plot = outputs.claim(kind, file_name(plot))

    own = settings.for_stream(settings.inputs[0].stream or "").updated({"calibration": None, "band_hz": None})
    own = own.for_sound() if settings.inputs[0].audio and not recordings else own
    is_open_ended = aim and not flags.is_given(context, "seconds")
    captures = _gather(settings, own, recordings, angles, aim, None if is_open_ended else seconds)
    for warning in captures.warnings.values():
        print(f"Warning: {warning}")
    fitted = dsp.fit_response(captures.snapshots, captures.array, captures.angles_deg, bursts=own.bursts)
    measured = _measured(fitted, captures, own)
    draft.write_text(_as_text(_joined(measured, earlier)))
    print(*_report(fitted, measured, isinstance(captures.array, dsp.ULA)), sep="\n")
    if plot:
        calibrate_plot.draw(plot, fitted)
    print(f"Saved. Use it with --calibration {out}")


def _angles(text: str | None) -> list[float]:
    try:
        return [] if text is None else units.parse_all(re.split("[,;]", text.strip(" ,;")), units.DEGREES)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="'--aoa-deg'") from None


def _aim(aoa_deg: str | None, bearing_deg: float | None, transmitter: str | None) -> Aim | None:
    if sum(each is not None for each in (aoa_deg, bearing_deg, transmitter)) != 1:
        raise typer.BadParameter(
            "say where the source is with one of --aoa-deg, --bearing-deg and --transmitter"
        )
    if transmitter is None:
        return None if bearing_deg is None else lambda _: bearing_deg
    if len(parts := re.split("[,;]", transmitter)) != 2:
        raise ValueError(
            f"--transmitter takes a latitude and a longitude, as in 48.85,2.35, not {transmitter!a:.60}"
        )
    there = units.parse(parts[0], units.LATITUDE), units.parse(parts[1], units.LONGITUDE)
    if not (abs(there[0]) <= 90 and abs(there[1]) <= 180):
        raise ValueError("--transmitter needs a latitude within ±90°, and then a longitude within ±180°")

    @functools.lru_cache(maxsize=1)
    def aim(here: Position | None) -> float | None:
        return (
            geodesy.bearing_deg(here, there)
            if here and geodesy.distance_m(here, there) > _NEAREST_M
            else None
        )

    return aim


def _gather(
    settings: Settings,
    own: StreamSettings,
    recordings: list[Recording],
    angles: list[float],
    aim: Aim | None,
    seconds: float | None,
) -> Captures:
    captures, stream = Captures(), own.from_stream or settings.inputs[0].stream
    with ExitStack() as stack:
        if recordings:
            own, inputs = (
                settings_for(recordings[0], own),
                [each.blocks("file", BLOCK_SNAPSHOTS) for each in recordings],
            )
        else:
            listening = live_blocks(settings, stream, seconds)
            inputs = [stack.enter_context(closing(listening))]
        if aim is None:
            for blocks, angle in zip(inputs, angles, strict=True):
                captures.add_whole(blocks, own, angle, len(angles))
            return captures
        posed: Iterator[PosedBlock] = ((block, False) for block in inputs[0])
        if own.gpsd_address and not recordings:
            gps = stack.enter_context(closing(GpsdPoses(own.gpsd_address)))
            posed = (piece for block in inputs[0] for piece in gps.pieces(block))
        captures.add_moving(posed, own, aim)
    if not captures.angles_deg:
        raise ValueError(
            f"the input has no heading, or for --transmitter no position over {_NEAREST_M:g} m away from it: "
            "record with --gpsd, or have the sender state them"
        )
    return captures


def _measured(fitted: dsp.FittedArray, captures: Captures, own: StreamSettings) -> Measured:
    (response,), report, coupling = fitted.responses, fitted.report, fitted.responses[0].coupling
    columns = captures.conditioning.channels, response.gains, report.phase_std_deg, report.noise_db
    return Measured(
        time=captures.time,
        frequency_hz=captures.conditioning.carrier_hz,
        aoa_deg=captures.angles_deg[0] if len(captures.angles_deg) == 1 else None,
        conjugate=own.conjugate,
        channels=tuple(
            ChannelGain(
                channel=channel,
                gain_db=20 * np.log10(abs(gain)),
                phase_deg=np.angle(gain, deg=True),
                phase_std_deg=std_deg,
                noise_db=round(noise_db, 2),
            )
            for channel, gain, std_deg, noise_db in zip(*columns, strict=True)
        ),
        coupling=None if coupling is None else np.stack([coupling.real, coupling.imag], -1).round(6).tolist(),
        angles_deg=response.angles_deg,
        error_deg=response.error_deg,
        positions=fitted.positions.round(6).tolist(),
    )


def _joined(new: Measured, earlier: Calibration | None) -> Calibration:
    """The new response comes first, and replaces any at its own frequency."""
    others = [Measured(**each.model_dump()) for each in earlier.all] if earlier else []
    if others and not (new.frequency_hz and others[0].frequency_hz):
        raise ValueError(
            "--add needs a frequency for both this calibration and the file's: set --frequency-hz"
        )
    if others and (_wiring(new) != _wiring(others[0])):
        raise ValueError("--add needs the channels and the conjugate that the file was made with")
    if len(others := [each for each in others if each.frequency_hz != new.frequency_hz]) >= MAX_FREQUENCIES:
        raise ValueError(f"a calibration holds at most {MAX_FREQUENCIES} frequencies, and this one is full")
    return Calibration(version=VERSION, other_frequencies=tuple(others), **new.model_dump())


def _wiring(measured: Measured) -> tuple[bool, set[int]]:
    return measured.conjugate, {each.channel for each in measured.channels}


def _as_text(calibration: Calibration) -> str:
    """Each list of numbers stays on one line."""
    text = json.dumps(calibration.model_dump(mode="json"), indent=2)
    return re.sub(r"\[[^\[\]{}]*\]", lambda found: " ".join(found[0].split()), text) + "\n"


def _report(fitted: dsp.FittedArray, measured: Measured, is_line: bool) -> Iterator[str]:
    report, chosen = fitted.report, "gains" if measured.coupling is None else "matrix"
    yield "channel      gain      phase   standard error"
    for each in measured.channels:
        response = f"{each.gain_db:+z6.2f} dB {each.phase_deg:+z9.2f}°"
        yield f"{each.channel:7} {response} {each.phase_std_deg:15.2f}°"
    if (left_out := report.aoa_deg[~report.is_used]).size:
        which = (
            f" They are at {', '.join(f'{each:.0f}°' for each in left_out)}." if left_out.size <= 4 else ""
        )
        yield f"Left out {left_out.size} of {report.is_used.size} captures as faint or wild.{which}"
    if chosen not in report.rms_deg:
        yield (
            "One angle cannot show how the antennas couple, nor whether the cables are in order, so the "
            "total interval allows for coupling. Several angles would measure both."
        )
        return
    yield "RMS error at angles that were left out of the fit:"
    for kind, error in report.rms_deg.items():
        yield f"{error:8.2f}° {_KINDS[kind]}{', which is chosen' if kind == chosen else ''}"
    covered = np.sort(
        np.degrees(np.arcsin(np.sin(np.radians(measured.angles_deg)))) if is_line else measured.angles_deg
    )
    ends = np.array([-90, *covered, 90] if is_line else [*covered, covered[0] + 360])
    if (gaps := np.diff(ends)).max() > _WIDE_GAP_DEG:
        start, end = (180 - (180 - each) % 360 for each in ends[gaps.argmax() :][:2])
        yield f"No angle from {start:.0f}° to {end:.0f}° was covered, so the total interval is wider there."
    if list(report.order) != sorted(report.order):
        order = ",".join(str(measured.channels[row].channel) for row in report.order)
        yield (
            f"Warning: the cables are swapped or mirrored, unless the angles given are wrong (they count "
            f"clockwise). This calibration allows for that. Without it, mend them with --channels {order}"
        )
