"""Bare samples, as GNU Radio's File Sink, rtl_sdr and UHD write them."""

from clients.files.datatype import Datatype
from clients.files.hints import Hints
from clients.files.joining import side_by_side
from clients.files.recording import Recording
from clients.files.storage import ByteRange

# Other tools' names, which serve as suffixes too.
DATATYPES = {
    alias: name
    for name, aliases in {
        "cf32_le": "cf32 fc32 cfile complex64",
        "cf64_le": "cf64 fc64 complex128",
        "ci32_le": "ci32 cs32 sc32",
        "ci16_le": "ci16 cs16 sc16",
        "ci8": "ci8 cs8 sc8",
        "cu8": "cu8",
    }.items()
    for alias in aliases.split()
}


def raw_datatype(hints: Hints, suffix: str) -> tuple[Datatype, int]:
    """Return the samples' type and the number of channels."""
    name = (hints.dtype or "").lower() or DATATYPES.get(suffix[1:].lower())
    needed = [] if name else ["their type with --dtype (cf32_le, ci16_le, cu8, ...)"]
    needed += [] if hints.sensors else ["the number of channels with --sensors, or a file for each"]
    if not (name and hints.sensors):
        raise ValueError(f"raw samples do not describe themselves: give {' and '.join(needed)}")
    return Datatype.named(DATATYPES.get(name, name)), hints.sensors


def open_raw(span: ByteRange, hints: Hints) -> Recording:
    datatype, sensors = raw_datatype(hints, span.path.suffix)
    span = span.part(hints.header_bytes, max(span.size - hints.header_bytes, 0))
    if extra := span.size % (datatype.size * sensors):
        raise ValueError(
            f"it is truncated, or --dtype or --sensors is wrong: it ends {extra} bytes into a snapshot "
            f"of {sensors} samples of {datatype.size} bytes"
        )
    if hints.layout != "channel":
        return datatype.interleaved(span, sensors)
    size = span.size // sensors
    return side_by_side([datatype.interleaved(span.part(m * size, size), 1) for m in range(sensors)])
