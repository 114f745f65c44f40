"""mtdoa simulate"""

import contextlib
import itertools
import math
import signal
import time
from typing import Annotated

from typer import Option

import dsp
from clients.cli import flags
from clients.pacing import Pacer
from clients.sender import Sender
from service.settings import Settings, StreamSettings, units
from service.settings.service import DEFAULT_ZMQ
from service.settings.stream import GEOMETRY

DEFAULT_RATE_HZ = 50_000.0

_SOURCE, _NOISE = "Source", "Noise and interference"


@flags.with_settings({"Array": StreamSettings}, only=GEOMETRY)
def simulate(
    settings: Settings,
    zmq: flags.Zmq = DEFAULT_ZMQ,
    stream: flags.StreamName = "sim",
    sensors: Annotated[
        int, Option(min=2, max=64, help="Sensors of a ULA or UCA.", rich_help_panel="Array")
    ] = 4,
    aoa_deg: Annotated[float, flags.angle("--aoa-deg", "--aoa", help="Its angle.", panel=_SOURCE)] = 30.0,
    snr_db: Annotated[
        float,
        flags.quantity(
            units.DECIBELS, "--snr-db", "--snr", metavar="DB", help="Its SNR.", signed=True, panel=_SOURCE
        ),
    ] = 0.0,
    waveform: Annotated[
        str, Option("--signal", help=", ".join(dsp.SIGNALS), rich_help_panel=_SOURCE)
    ] = "bpsk",
    sweep_deg: Annotated[float, flags.angle(help="Swing this far to each side.", panel=_SOURCE)] = 0.0,
    sweep_s: Annotated[float, flags.duration("Period.", panel=_SOURCE)] = 20.0,
    noise: Annotated[str, Option(help=", ".join(dsp.NOISES), rich_help_panel=_NOISE)] = "k",
    noise_shape: Annotated[float | None, Option(help="The shape of k or t.", rich_help_panel=_NOISE)] = None,
    interferer_deg: Annotated[
        float | None, flags.angle(help="Add pulses from here: 5% duty, SNR 25 dB.", panel=_NOISE)
    ] = None,
    oversampling: Annotated[int, Option(min=1, help="Snapshots for each independent one.")] = 1,
    sample_rate_hz: flags.SampleRate = DEFAULT_RATE_HZ,
    block: flags.BlockSize = 1024,
    seconds: flags.Seconds = None,
    snapshots: Annotated[int | None, Option(metavar="N", min=1, help="Stop after this many.")] = None,
    flat_out: flags.FlatOut = False,
    seed: flags.Seed = None,
    socket: flags.SocketType = "push",
    bind: flags.Bind = False,
    curve_key: flags.CurveKey = None,
    curve_server: flags.CurveServer = None,
    timeout: flags.Timeout = 30.0,
) -> None:
    """Send a simulated array's snapshots to the service, in real time or flat out."""
    rate = sample_rate_hz or DEFAULT_RATE_HZ
    own = settings.for_stream(stream)
    array = own.build_array(len(own.positions or own.positions_m or ()) or sensors, None)
    period = max(round(sweep_s * rate), 1)
    emitters = [
        dsp.Emitter(aoa_deg=aoa_deg, snr_db=snr_db, signal=waveform, sweep_deg=sweep_deg, sweep_period=period)
    ]
    if interferer_deg is not None:
        emitters.append(dsp.Emitter(aoa_deg=interferer_deg, snr_db=25.0, duty=0.05))
    simulator = dsp.Simulator(
        array, tuple(emitters), dsp.Noise(kind=noise, shape=noise_shape), oversampling=oversampling, seed=seed
    )

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sender = Sender(
        zmq,
        stream,
        sample_rate_hz=rate,
        frequency_hz=own.frequency_hz,
        socket=socket,
        bind=bind,
        curve_key=curve_key,
        curve_server=curve_server,
        timeout_s=timeout,
    )
    print(f"Sending stream {stream} to {zmq}: a source at {aoa_deg:g}° in {noise} noise.", flush=True)
    started, pacer = time.monotonic(), Pacer(None if flat_out else rate)
    with contextlib.suppress(KeyboardInterrupt), sender:
        for start in itertools.count(0, block):
            count = min(block, snapshots - start) if snapshots else block
            if count <= 0 or time.monotonic() - started >= (seconds or math.inf):
                break
            samples = simulator.read(count)
            pacer.wait(count)
            sender.send(samples)
    print(f"Sent {sender.index} snapshots in {time.monotonic() - started:.1f} s.")
