"""Memory tuning for a process that is about to take in messages for a long time."""

import contextlib
import ctypes
import gc

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def settle_after_start() -> None:
    gc.collect()
    gc.freeze()  # What start-up made stays for good, so no later collection need pause over it.
    with contextlib.suppress(OSError, AttributeError):  # The rest is for glibc alone.
        libc = ctypes.CDLL("libc.so.6")
        # libzmq allocates each message. By default, glibc returns that memory and faults it in again.
        libc.mallopt(_M_MMAP_THRESHOLD, 2 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 32 << 20)
