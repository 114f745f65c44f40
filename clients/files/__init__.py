"""Recordings on disk, each read in pieces as blocks."""

import dataclasses
from pathlib import Path

from clients.files.hints import Hints
from clients.files.npy import open_npy
from clients.files.recording import Recording

__all__ = ["Hints", "Recording", "open_recording"]


def open_recording(path: Path, *more: Path, hints: Hints | None = None) -> Recording:
    """Read a file's description, or raise ValueError with the cause."""
    try:
        if more or path.suffix.lower() != ".npy":
            raise ValueError("only one .npy file can be read")
        return dataclasses.replace(open_npy(path, (hints or Hints()).layout), name=path.stem)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
