"""From names of files to one recording."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from clients.files import gr_meta, sigmf, wav
from clients.files.csv_table import open_csv
from clients.files.flac import open_flac
from clients.files.hints import MAX_CHANNELS, Hints
from clients.files.iq import paired
from clients.files.iqf import join_frames, read_frame
from clients.files.joining import natural_order, side_by_side
from clients.files.mat import open_mat
from clients.files.npy import open_npy, open_npz
from clients.files.pipe import Pipe, open_pipe
from clients.files.raw import DATATYPES, open_raw
from clients.files.recording import Recording
from clients.files.storage import ByteRange

STANDARD_INPUT = Path("-")

_OPENERS: dict[str, Callable[[ByteRange, Hints], Recording]] = {
    "npy": open_npy,
    "npz": open_npz,
    "mat": open_mat,
    "raw": open_raw,
    "gr-meta": gr_meta.open_gr_meta,
    "wav": wav.open_wav,
    "flac": open_flac,
    "csv": open_csv,
}
_FORMATS = ("sigmf", "iqf", *_OPENERS)
_SUFFIXES = {
    **{f".{name}": name for name in _FORMATS},
    **dict.fromkeys([sigmf.META, sigmf.DATA, sigmf.COLLECTION], "sigmf"),
    **dict.fromkeys([".tsv", ".txt"], "csv"),
    **{f".{name}": "raw" for name in ("iq", "bin", "dat", *DATATYPES)},
}
_MAGIC = {
    b"\x93NUMPY": "npy",
    b"MATLAB ": "mat",
    b"PK\3\4": "npz",
    b"fLaC": "flac",
    **dict.fromkeys(wav.MAGIC, "wav"),
}
_COMPRESSED = (".gz", ".xz", ".bz2", ".zst")
# The hints that only some formats leave room for.
_USED_BY = {
    "layout": ("npy", "npz", "mat", "csv", "raw"),
    "sensor_axis": ("npy", "npz", "mat", "csv"),
    "variable": ("npz", "mat", "sigmf"),
    "dtype": ("raw",),
    "header_bytes": ("raw",),
    "decimal": ("csv",),
    "pose": ("sigmf",),
}


class FileError(ValueError):
    """A file cannot be read. The message names it, and the cause."""


def open_recording(*paths: Path, hints: Hints | None = None) -> Recording:
    """Open a recording, a file for each channel, a series of Kraken frames, or standard input."""
    hints = hints or Hints.model_validate({})
    name = "standard input" if STANDARD_INPUT in paths else str(paths[0])
    label = f"{name} and {len(paths) - 1} more" if len(paths) > 1 else name
    with _naming(label):
        if STANDARD_INPUT in paths:
            kind, recording = _open_standard_input(paths, hints)
        else:
            kind = _format(paths[0], hints)
            recording = _open(paths, kind, hints)
            recording = replace(recording, paths=(*paths, *recording.paths))
        if recording.sensors > MAX_CHANNELS:
            raise ValueError(f"it has {recording.sensors} channels, over the limit of {MAX_CHANNELS}")
        if recording.snapshots == 0 or not len(first := recording.read(0, 1)):
            raise ValueError("it holds no samples")
        channels, is_complex = recording.sensors, np.iscomplexobj(first)
        if hints.iq and not is_complex:
            recording = paired(recording, hints.iq_layout)
        if recording.sensors < 2:
            advice = "--sensors if they are interleaved" if kind == "gr-meta" else "a matrix"
            raise ValueError(
                f"it has one channel, and a bearing needs two: give {advice}, or a file for each"
            )
        if hints.sensors and hints.sensors not in (channels, recording.sensors):
            raise ValueError(f"it has {channels} channels, but --sensors is {hints.sensors}")
    notes = (*recording.notes, *_overruled(kind, hints, is_complex))
    is_sound = kind in ("wav", "flac") and not is_complex and not hints.iq
    return replace(_named(recording, label), name=name, notes=notes, is_sound=is_sound)


def _overruled(kind: str, hints: Hints, is_complex: bool) -> Iterator[str]:
    for name, kinds in _USED_BY.items():
        if kind not in kinds and getattr(hints, name) != Hints.model_fields[name].default:
            yield f"--{name.replace('_', '-')} is not used: the file is read as {kind}."
    if is_complex and hints.iq is False:
        yield "--no-iq is not used: the samples are complex."


def _open_standard_input(paths: Sequence[Path], hints: Hints) -> tuple[str, Recording]:
    if len(paths) > 1:
        raise ValueError("it cannot be joined with files")
    if sys.stdin is None or sys.stdin.isatty():
        raise ValueError("nothing is piped in")
    pipe = Pipe(sys.stdin.buffer)
    if not (head := bytes(pipe.read_some(0, gr_meta.HEADER_BYTES))):
        raise ValueError("it holds no samples")
    kind = _stated_format(head, hints) or "raw"
    return kind, open_pipe(pipe, kind, hints)


def _open(paths: Sequence[Path], kind: str, hints: Hints) -> Recording:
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
                frames.append(read_frame(ByteRange.of(path)))
            else:
                parts.append(_named(_OPENERS[kind](ByteRange.of(path), hints), str(path)))
    if frames:
        return join_frames(frames)
    recording, names = side_by_side(parts), [str(path) for path in paths]
    notes = list(recording.notes)
    if names == sorted(names) != sorted(names, key=natural_order):
        notes.append("The files are channels in the order given, in which 10 comes before 2.")
    if (
        kind in ("wav", "flac")
        and hints.iq is None
        and len(parts) > 1
        and recording.sensors == 2 * len(parts)
    ):
        notes.append("The files are read as stereo sound. If each holds one antenna's I and Q, set --iq.")
    return replace(recording, notes=tuple(notes))


def _stated_format(head: bytes, hints: Hints) -> str | None:
    """Return what --format says, or else the file's first bytes. GNU Radio's headers are never samples."""
    if gr_meta.is_header(head):
        return "gr-meta"
    if not hints.format:
        return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)
    if (kind := _SUFFIXES.get("." + hints.format.lower().lstrip("."))) is None:
        raise ValueError(f"--format is one of {', '.join(_FORMATS)}, not {hints.format[:30]!a}")
    return kind


def _format(path: Path, hints: Hints) -> str:
    if (_stated_format(b"", hints) == "sigmf") if hints.format else sigmf.is_sigmf(path):
        return "sigmf"
    marked = _stated_format(ByteRange.of(path).head(gr_meta.HEADER_BYTES), hints)
    if hints.format and marked:
        return marked
    if path.suffix.lower() in _COMPRESSED:
        raise ValueError("it is compressed: unpack it or, for a SigMF archive, set --format sigmf")
    kind = _SUFFIXES.get(path.suffix.lower())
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
