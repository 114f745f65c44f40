"""Recordings on disk, each read in pieces as blocks."""

from pathlib import Path

from clients.files.npy import open_npy
from clients.files.recording import Layout, Recording

__all__ = ["Layout", "Recording", "open_recording"]

_OPENERS = {".npy": open_npy}


def open_recording(path: Path, layout: Layout | None = None) -> Recording:
    """Read a file's description, or raise ValueError with the cause."""
    try:
        path.stat()
        if (opener := _OPENERS.get(path.suffix.lower())) is None:
            raise ValueError(f"this kind of file cannot be read; the kinds are {', '.join(_OPENERS)}")
        return opener(path, layout)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
