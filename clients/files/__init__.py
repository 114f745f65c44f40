"""Recordings on disk, each read in pieces as blocks."""

from clients.files.hints import Hints
from clients.files.opening import open_recording
from clients.files.recording import Recording

__all__ = ["Hints", "Recording", "open_recording"]
