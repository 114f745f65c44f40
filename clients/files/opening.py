"""From names of files to one recording."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from clients.files import sigmf
from clients.files.csv_table import open_csv
from clients.files.hints import MAX_CHANNELS, Hints
from clients.files.iqf import join_frames, read_frame
from clients.files.joining import natural_order, paired, side_by_side
from clients.files.mat import open_mat
from clients.files.npy import open_npy, open_npz
from clients.files.raw import DATATYPES, open_raw
from clients.files.recording import Recording
from clients.files.storage import Span
from clients.files.wav import open_wav

_OPENERS: dict[str, Callable[[Span, Hints], Recording]] = {
    "npy": open_npy,
    "npz": open_npz,
    "mat": open_mat,
    "raw": open_raw,
    "wav": open_wav,
    "csv": open_csv,
}
_FORMATS = ("sigmf", "iqf", *_OPENERS)
_SUFFIXES = {
    **{f".{name}": name for name in _FORMATS},
    **dict.fromkeys([sigmf.META, sigmf.DATA, sigmf.COLLECTION], "sigmf"),
    **dict.fromkeys([".tsv", ".txt"], "csv"),
    **{f".{name}": "raw" for name in ("iq", "bin", "dat", *DATATYPES)},
}
_MAGIC = {b"\x93NUMPY": "npy", b"MATLAB ": "mat", b"RIFF": "wav", b"RF64": "wav", b"PK\3\4": "npz"}


class FileError(ValueError):
    """A file cannot be read. The message names it, and the cause."""


def open_recording(*paths: Path, hints: Hints | None = None) -> Recording:
    """Open a recording, a file for each channel, or a series of Kraken frames."""
    hints = hints or Hints.model_validate({})
    label = f"{paths[0]} and {len(paths) - 1} more" if len(paths) > 1 else str(paths[0])
    with _naming(label):
        recording = _open(paths, hints)
        if recording.snapshots == 0:
            raise ValueError("it holds no samples")
        if recording.sensors > MAX_CHANNELS:
            raise ValueError(f"it has {recording.sensors} channels, over the limit of {MAX_CHANNELS}")
        channels = recording.sensors
        if not np.iscomplexobj(recording.read(0, 1)) and hints.iq:
            recording = paired(recording)
        if recording.sensors < 2:
            raise ValueError("it has one channel, and a bearing needs two: give a matrix, or a file for each")
        if hints.sensors and hints.sensors not in (channels, recording.sensors):
            raise ValueError(f"it has {channels} channels, but --sensors is {hints.sensors}")
    return replace(_named(recording, label), name=str(paths[0]))


def _open(paths: Sequence[Path], hints: Hints) -> Recording:
    kind = _format(paths[0], hints)
    if kind == "sigmf":
        return sigmf.open_sigmf(paths, hints)
    if len(paths) > 1:
        hints = hints.model_copy(update={"sensors": 1})
    parts, frames = [], []
    for path in paths:
        with _naming(str(path)):
            if (own := _format(path, hints)) != kind:
                raise ValueError(f"it is {own}, and the first file is {kind}")
            if kind == "iqf":
                frames.append(read_frame(Span.of(path)))
            else:
                parts.append(_named(_OPENERS[kind](Span.of(path), hints), str(path)))
    if frames:
        return join_frames(frames)
    recording, names = side_by_side(parts), [str(path) for path in paths]
    if names == sorted(names) != sorted(names, key=natural_order):
        note = "The files are channels in the order given, in which 10 comes before 2."
        return replace(recording, notes=(*recording.notes, note))
    return recording


def _format(path: Path, hints: Hints) -> str:
    if hints.format:
        if (kind := _SUFFIXES.get("." + hints.format.lower().lstrip("."))) is None:
            raise ValueError(f"--format is one of {', '.join(_FORMATS)}, not {hints.format[:30]!a}")
        return kind
    kind = _SUFFIXES.get(path.suffix.lower())
    if kind == "sigmf" or (not path.exists() and Path(f"{path}{sigmf.META}").exists()):
        return "sigmf"
    head = Span.of(path).head(8)
    marked = next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
    if marked == "npz" and kind != "npz":  # Workbooks are zip files too.
        raise ValueError("it is a zip file: unpack it, save a workbook as CSV, or set --format npz")
    if kind := marked or kind or ("raw" if hints.dtype else None):
        return kind
    raise ValueError(f"its name does not tell its kind: set --format to one of {', '.join(_FORMATS)}")


def _named(recording: Recording, name: str) -> Recording:
    def read(start: int, count: int) -> np.ndarray:
        with _naming(name):
            return recording.read(start, count)

    return replace(recording, read=read, name=name)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Put the file's name in front of a cause. Values that are not finite are counted downstream."""
    try:
        with np.errstate(all="ignore"):
            yield
    except FileError:
        raise
    except OSError as error:
        raise FileError(f"{name}: {error.strerror or error}") from None
    except ValueError as error:
        raise FileError(f"{name}: {error}") from None
