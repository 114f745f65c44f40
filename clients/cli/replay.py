"""mtdoa replay"""

import itertools
import re
from typing import Annotated

import typer

from clients.cli import flags
from clients.cli.display import progress_bar
from clients.files import Recording
from clients.pacing import Pacer
from clients.sender import Sender
from service.settings import Settings, StreamSettings
from service.settings.service import DEFAULT_ZMQ


@flags.with_settings({"Stream": StreamSettings}, only=["frequency_hz"])
@flags.with_recording
def replay(
    settings: Settings,
    recording: Recording,
    zmq: flags.Zmq = DEFAULT_ZMQ,
    stream: Annotated[str | None, typer.Option(metavar="NAME", help="By default, the file's name.")] = None,
    sample_rate_hz: flags.SampleRate = None,
    flat_out: flags.FlatOut = False,
    loop: Annotated[bool, typer.Option("--loop", help="Repeat until Ctrl-C.")] = False,
    block: flags.BlockSize = 4096,
    socket: flags.SocketType = "push",
    bind: flags.Bind = False,
    timeout: flags.Timeout = 30.0,
) -> None:
    """Send a recording to the service: in real time where its rate is known, else flat out."""
    name = stream or re.sub(r"[^A-Za-z0-9_.-]+", "_", recording.name).lstrip("_.-")[:64] or "replay"
    rate = sample_rate_hz or recording.sample_rate_hz
    pacer = Pacer(None if flat_out else rate)
    with (
        Sender(zmq, name, sample_rate_hz=rate, socket=socket, bind=bind, timeout_s=timeout) as sender,
        progress_bar() as progress,
    ):
        task = progress.add_task("Replaying", total=recording.snapshots)
        for _ in itertools.count() if loop else range(1):
            offset = sender.index
            for piece in recording.blocks(name, block):
                pacer.wait(len(piece.samples))
                sender.frequency_hz = piece.frequency_hz or settings.for_stream(name).frequency_hz
                sender.send(
                    piece.samples, index=offset + piece.index, time_ns=None if offset else piece.time_ns
                )
                progress.update(task, completed=sender.index - offset)
    print(f"Sent {sender.index} snapshots of {recording.sensors} sensors to {zmq} as stream {name}.")
