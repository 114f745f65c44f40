"""FLAC, through soundfile."""

import numpy as np

from clients.files.hints import Hints
from clients.files.recording import Recording
from clients.files.storage import ByteRange, damage

_MAX_FRAMES = 2**36  # The most that the header can state. libsndfile gives more for "unknown".


def open_flac(span: ByteRange, _: Hints) -> Recording:
    try:
        import soundfile
    except (ImportError, OSError):  # The second, if its C library is missing.
        raise ValueError("FLAC needs soundfile: pip install soundfile, or save it as WAV") from None
    with damage("FLAC data"):
        file = soundfile.SoundFile(span.path)
    if file.frames > _MAX_FRAMES:
        raise ValueError("it does not state its length: encode it again, to a file, or save it as WAV")

    def read(start: int, count: int) -> np.ndarray:
        with damage("FLAC data"):
            if file.tell() != start:
                file.seek(start)
            samples: np.ndarray = file.read(count, "float32", always_2d=True)
        if len(samples) < count:
            raise ValueError(f"it is truncated: it has {start + len(samples)} of {file.frames} snapshots")
        return samples

    return Recording(file.frames, file.channels, read, float(file.samplerate))
