"""mtdoa record"""

import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from clients.cli import flags
from clients.cli.live import live_blocks
from clients.cli.outputs import Kind, Outputs
from clients.cli.poses import POSE, GpsdPoses, standing_pose
from clients.files.sigmf_writer import SigmfWriter, file_names
from clients.sender import Sender
from service.block import Block
from service.settings import InputSettings, Limits, Settings, StreamSettings
from service.settings.fields import declared

_FORWARD_TIMEOUT_S = 0.25  # The longest that the service may hold up the recording.
_FORWARD_PAUSE_S = 5.0  # Before it is tried again, so that it costs a twentieth of the time at most.


@flags.with_settings(
    InputSettings,
    StreamSettings,
    Limits,
    only=[
        *declared(InputSettings),
        *declared(Limits),
        "array",
        "sample_rate_hz",
        "frequency_hz",
        "gain_db",
        *POSE,
        "gpsd",
    ],
    without=["stream", "max_fixes", "max_bearings", "max_stations", "max_path_points"],
)
@flags.with_outputs
def record(
    settings: Settings,
    outputs: Outputs,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="Writes OUT.sigmf-meta and OUT.sigmf-data.")],
    stream: Annotated[
        str | None, typer.Option(metavar="NAME", help="The stream to record. By default, the first heard.")
    ] = None,
    seconds: flags.Seconds = None,
    forward: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Also pass the stream on to a service here.")
    ] = None,
) -> None:
    """Save a live stream as SigMF.

    It listens as `serve` does, and keeps the stream's gaps, retunes, headings and positions.
    """
    if forward in [each.zmq for each in settings.inputs]:
        raise ValueError(f"--forward {forward} is the input's own address: give the service another")
    if out.is_dir():
        raise ValueError(f"{out} is a folder: give the recording a name")
    meta, data = file_names(out)
    with ExitStack() as stack:
        writer = stack.enter_context(SigmfWriter(outputs.claim(Kind("recording"), meta, data)))
        forwarder = _Forwarder(forward) if forward else None
        if forwarder:
            stack.callback(forwarder.close)
        gps = None
        for block in stack.enter_context(closing(live_blocks(settings, stream, seconds))):
            own, is_first = settings.for_stream(block.stream), not writer.snapshots
            if is_first and own.gpsd_address:
                gps = stack.enter_context(closing(GpsdPoses(own.gpsd_address)))
            if is_first or writer.is_restart(block):
                block = _completed(block, own)
            if forwarder:  # The service has its own settings, and its own gpsd.
                forwarder.send(block)
            for piece, is_lost in gps.pieces(block) if gps else [(block, False)]:
                writer.write(piece if writer.snapshots else _placed(piece, own), is_lost)
    if not writer.snapshots:
        raise ValueError("no samples arrived, so nothing was written")
    events = writer.events
    print(
        f"Recorded {writer.snapshots} snapshots to {meta}. Gaps: {events['gap']} "
        f"({writer.lost_snapshots} snapshots). Restarts: {events['restart']}. Retunes: {events['retune']}."
    )
    if forwarder and forwarder.dropped:
        print(f"The service at {forward} did not take {forwarder.dropped} blocks; they are recorded.")


def _completed(block: Block, own: StreamSettings) -> Block:
    return msgspec.structs.replace(
        block,
        sample_rate_hz=block.sample_rate_hz or own.sample_rate_hz,
        frequency_hz=block.frequency_hz or own.frequency_hz,
    )


def _placed(block: Block, own: StreamSettings) -> Block:
    """Add the settings' pose. With gpsd, only their heading stands, as in the service."""
    pose = standing_pose(own.updated({"latitude_deg": None, "longitude_deg": None}) if own.gpsd else own)
    return msgspec.structs.replace(block, **{key: pose[key] for key in pose if getattr(block, key) is None})


class _Forwarder:
    """Passes blocks on, and drops them sooner than let a slow or absent service hold up the recording."""

    def __init__(self, address: str) -> None:
        self.dropped = 0
        self._sender = Sender(address, timeout_s=_FORWARD_TIMEOUT_S)
        self._resume_at = 0.0

    def send(self, block: Block) -> None:
        self._sender.stream = block.stream
        if time.monotonic() >= self._resume_at:
            try:
                return self._sender.send_block(block)
            except TimeoutError:
                self._resume_at = time.monotonic() + _FORWARD_PAUSE_S
        self.dropped += 1

    def close(self) -> None:
        with suppress(TimeoutError):
            self._sender.close()
