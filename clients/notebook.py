"""What `import mtdoa` adds to `dsp`: reading a file, scanning an array of samples, and plots."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

import dsp
from clients.cli.display import require_matplotlib
from clients.files import Hints, open_recording
from service.block import Block
from service.settings import StreamSettings
from service.settings.boards import SOUND_IN_AIR
from service.settings.loading import explained
from service.settings.text import user_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLOCK_SNAPSHOTS = 65_536


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """A file's samples, as (snapshots, sensors). The other fields are None if the file does not say."""

    samples: np.ndarray
    sample_rate_hz: float | None
    frequency_hz: float | None
    array: dsp.Array | None

    def __repr__(self) -> str:
        said = ", ".join(f"{name}={value!r:.60}" for name, value in vars(self).items() if name != "samples")
        return f"<Recording: {self.samples.shape} {self.samples.dtype}, {said}>"


class Scan(list["dsp.Transmission"]):
    """A list of transmissions, by their starts. It keeps the samples, for `plot`."""

    block: Block
    heading_deg: float | None


def read(path: str | Path, *more: str | Path, **hints: Any) -> Recording:
    """Read a whole recording, of any kind that the commands take, or a file for each channel.

    The keywords are the commands' flags for what a file does not say, as in `dtype="cf32_le", sensors=4`.
    """
    with explained():
        file = open_recording(*map(user_path, (path, *more)), hints=Hints(**hints))
    samples, first = file.read(0, file.snapshots), next(file.blocks("file", 1))
    notes = [*file.notes, *file.closing_notes]
    if len(file.segments) > 1:
        notes.append("It has gaps or retunes. Its pieces are joined, and the first one's frequency is given.")
    if any(each.heading_deg is not None for each in file.marks):
        notes.append("The array turns in it, which these samples do not say. mtdoa estimate allows for that.")
    stated, array = StreamSettings().filled_from(file.settings), None
    if stated.is_in_metres() and np.isrealobj(samples):
        notes.append("Its array is taken to be in air. If it is not, make your own with from_metres.")
        array = stated.updated({"speed": SOUND_IN_AIR}).build_array(file.sensors, None, is_real=True)
    elif stated.is_in_metres() and (first.frequency_hz or stated.frequency_hz):
        array = stated.build_array(file.sensors, first.frequency_hz)
    for note in notes:
        warnings.warn(f"{file.name}: {note}", stacklevel=2)
    return Recording(samples, first.sample_rate_hz, first.frequency_hz, array)


def scan(x: ArrayLike, array: dsp.Array, sample_rate_hz: float, **options: Any) -> Scan:
    """Return every transmission in `x`, of shape (samples, sensors). The keywords are those of `Scanner`."""
    samples, found = np.asarray(x), Scan()
    scanner = dsp.Scanner(array, sample_rate_hz, **{"real": np.isrealobj(samples), **options})
    for start in range(0, len(samples), _BLOCK_SNAPSHOTS):
        scanner.update(samples[start : start + _BLOCK_SNAPSHOTS])
        found += scanner.collect(active=False)
    scanner.finish()
    found += scanner.collect()
    found.sort(key=lambda each: (each.start_s, each.offset_hz))
    found.block = Block("scan", samples, 0, None, sample_rate_hz, array.frequency_hz)
    found.heading_deg = options.get("heading_deg")
    return found


def plot(what: dsp.Analysis | dsp.Transmission | Scan | dsp.Location | Sequence[dsp.Location]) -> Figure:
    """Draw what `analyse`, `scan` or `locate` returned, or one transmission or fix, as the commands do."""
    require_matplotlib()
    from matplotlib import pyplot

    from clients.cli import locate_plot, scan_plot
    from clients.cli import plot as estimate_plot

    if isinstance(what, Scan):
        block, rows = what.block, [each.to_dict() for each in what]
        spectrogram = scan_plot.Spectrogram(rate_hz := block.sample_rate_hz or 1, StreamSettings())
        for start in range(0, len(block.samples), _BLOCK_SNAPSHOTS):
            piece = block.samples[start : start + _BLOCK_SNAPSHOTS]
            spectrogram.add(Block("scan", piece, start, None, rate_hz, block.frequency_hz), start / rate_hz)
        found = [scan_plot.Found(*(row[name] for name in scan_plot.Found._fields)) for row in rows]
        figure = pyplot.figure(figsize=scan_plot.INCHES, layout="constrained")
        return scan_plot.draw(figure, f"{len(found)} transmissions", spectrogram, found, what.heading_deg)
    fixes = list(what) if isinstance(what, Sequence) else [what]
    if fixes and (located := [each for each in fixes if isinstance(each, dsp.Location)]) == fixes:
        return locate_plot.of_locations(
            pyplot.figure(figsize=locate_plot.INCHES, layout="constrained"), located
        )
    if not isinstance(analysis := getattr(what, "analysis", what), dsp.Analysis):
        raise ValueError(f"plot takes what analyse, scan or locate returns, not a {type(what).__name__}")
    return estimate_plot.draw(pyplot.figure(figsize=(9, 3.8), layout="constrained"), "", analysis)
