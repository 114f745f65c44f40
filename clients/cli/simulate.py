"""mtdoa simulate"""

import contextlib
import itertools
import math
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import dsp
from clients.cli import band_scene, flags, hunt_scene
from clients.cli.outputs import Kind, Outputs
from clients.files.sigmf_writer import SigmfWriter, file_names
from clients.pacing import Pacer
from clients.sender import Sender
from service.block import Block
from service.settings import Settings, StreamSettings, units
from service.settings.service import DEFAULT_ZMQ
from service.settings.stream import GEOMETRY

_SOURCE, _NOISE, _ARRAY = "The source", "Noise and interference", flags.ARRAY


def _refuse_other_flags(context: Context, scene: flags.Scene) -> None:
    for flag in context.command.params:
        source = context.get_parameter_source(flag.name or "")
        describes = getattr(flag, "rich_help_panel", None) in (_SOURCE, _NOISE, _ARRAY)
        if describes and source and source.name == "COMMANDLINE":
            raise ValueError(
                f"--scene {scene} has its own array, rate and transmitters: leave out {flag.opts[0]}"
            )


def _level(*names: str, help: str, panel: str) -> Any:
    return flags.quantity(units.DECIBELS, *names, metavar="DB", help=help, signed=True, panel=panel)


@flags.with_settings(StreamSettings, only=GEOMETRY)
@flags.with_outputs
def simulate(
    context: Context,
    settings: Settings,
    outputs: Outputs,
    scene: Annotated[
        flags.Scene,
        Option(
            metavar="NAME",
            help="source: as the flags describe. band: a fixed busy band, to scan. "
            "hunt: a car's drive past a transmitter, to locate.",
        ),
    ] = flags.Scene.source,
    sensors: Annotated[
        int, Option(metavar="N", min=2, max=64, help="Sensors of a ULA or UCA.", rich_help_panel=_ARRAY)
    ] = 4,
    aoa_deg: Annotated[float, flags.angle("--aoa-deg", "--aoa", help="Its angle.", panel=_SOURCE)] = 30.0,
    elevation_deg: Annotated[
        float, flags.angle("--elevation-deg", "--elevation", help="Its elevation.", panel=_SOURCE)
    ] = 0.0,
    snr_db: Annotated[
        float, _level("--snr-db", "--snr", help="Its SNR, while it is on.", panel=_SOURCE)
    ] = 0.0,
    waveform: Annotated[
        str,
        Option("--signal", metavar="KIND", help=f"One of {', '.join(dsp.SIGNALS)}.", rich_help_panel=_SOURCE),
    ] = "bpsk",
    sweep_deg: Annotated[float, flags.angle(help="Swing this far to each side.", panel=_SOURCE)] = 0.0,
    sweep_s: Annotated[float, flags.duration("The period of the swing.", panel=_SOURCE)] = 20.0,
    duty: Annotated[
        float, Option(metavar="SHARE", help="Key it: on for this share of the time.", rich_help_panel=_SOURCE)
    ] = 1.0,
    pulse_s: Annotated[float, flags.duration("How long it stays on, with --duty.", panel=_SOURCE)] = 0.02,
    fading_s: Annotated[float | None, flags.duration("Fade it, over about this long.", panel=_SOURCE)] = None,
    echo_deg: Annotated[float | None, flags.angle(help="Add its echo from here.", panel=_SOURCE)] = None,
    echo_db: Annotated[float, _level(help="The echo's level, over the direct wave.", panel=_SOURCE)] = -6.0,
    echo_phase_deg: Annotated[float, flags.angle(help="The echo's phase.", panel=_SOURCE)] = 0.0,
    noise: Annotated[
        str, Option(metavar="KIND", help=f"One of {', '.join(dsp.NOISES)}.", rich_help_panel=_NOISE)
    ] = "k",
    noise_shape: Annotated[
        float | None, Option(metavar="SHAPE", help="The shape of k or t noise.", rich_help_panel=_NOISE)
    ] = None,
    outside_db: Annotated[
        float | None, _level(help="Add noise from all round, this far over the receiver's.", panel=_NOISE)
    ] = None,
    outside: Annotated[
        str,
        Option(metavar="WHERE", help="Where that noise comes from: horizon or sky.", rich_help_panel=_NOISE),
    ] = "horizon",
    gain_error_db: Annotated[float, _level(help="The channels' RMS gain error.", panel=_ARRAY)] = 0.0,
    phase_error_deg: Annotated[float, flags.angle(help="The channels' RMS phase error.", panel=_ARRAY)] = 0.0,
    coupling: Annotated[
        float,
        Option(metavar="STRENGTH", help="How the antennas couple. Dipoles have 1.", rich_help_panel=_ARRAY),
    ] = 0.0,
    interferer_deg: Annotated[
        float | None, flags.angle(help="Add pulses from here: 5% duty, SNR 25 dB.", panel=_NOISE)
    ] = None,
    oversampling: Annotated[
        int, Option(metavar="N", min=1, help="Snapshots for each independent one.", rich_help_panel=_ARRAY)
    ] = 1,
    rate: Annotated[
        float,
        flags.quantity(
            units.RATE, "--sample-rate-hz", "--rate", metavar="HZ", help="Snapshots a second.", panel=_ARRAY
        ),
    ] = 50_000.0,
    zmq: flags.Zmq = DEFAULT_ZMQ,
    stream: flags.StreamName = "sim",
    block: flags.BlockSize = 1024,
    seconds: flags.Seconds = None,
    snapshots: Annotated[
        int | None, Option(metavar="N", min=1, help="Stop after this many snapshots.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="NAME", help="Write a SigMF recording of --seconds, in place of sending.")
    ] = None,
    flat_out: flags.FlatOut = False,
    seed: flags.Seed = None,
    socket: flags.SocketType = "push",
    bind: flags.Bind = False,
    curve_key: flags.CurveKey = None,
    curve_server: flags.CurveServer = None,
    timeout: flags.Timeout = 30.0,
) -> None:
    """Send a simulated array's samples to the service, or write them to a file."""
    own = settings.for_stream(stream)
    frequency_hz: float | None
    simulator: dsp.Simulator | dsp.BandSimulator | hunt_scene.Drive
    if scene != "source":
        _refuse_other_flags(context, scene)
    if scene == "band":
        simulator, rate, frequency_hz = band_scene.simulator(seed), band_scene.RATE_HZ, band_scene.CENTRE_HZ
        what = f"a busy band, to scan with --radius-m {band_scene.RADIUS_M:g}"
    elif scene == "hunt":
        simulator, rate, frequency_hz = hunt_scene.Drive(seed), hunt_scene.RATE_HZ, hunt_scene.FREQUENCY_HZ
        latitude, longitude = hunt_scene.TRANSMITTER
        what = f"a drive past {latitude:g}, {longitude:g}, to locate with --radius-m {hunt_scene.RADIUS_M:g}"
    else:
        frequency_hz, what = own.frequency_hz, f"a source at {aoa_deg:g}° in {noise} noise"
        array = own.build_array(len(own.positions or own.positions_m or ()) or sensors, None)
        emitters = [
            dsp.Emitter(
                aoa_deg=aoa_deg,
                elevation_deg=elevation_deg,
                snr_db=snr_db,
                signal=waveform,
                sweep_deg=sweep_deg,
                sweep_period=max(round(sweep_s * rate), 1),
                duty=duty,
                pulse_snapshots=max(round(pulse_s * rate), 1),
                fading_snapshots=math.ceil((fading_s or 0) * rate),
                echoes=() if echo_deg is None else (dsp.Echo(echo_deg, echo_db, echo_phase_deg),),
            )
        ]
        if interferer_deg is not None:
            emitters.append(dsp.Emitter(aoa_deg=interferer_deg, snr_db=25.0, duty=0.05))
        simulator = dsp.Simulator(
            array,
            tuple(emitters),
            dsp.Noise(kind=noise, shape=noise_shape, outside_db=outside_db, outside=outside),
            oversampling=oversampling,
            seed=seed,
            gain_error_db=gain_error_db,
            phase_error_deg=phase_error_deg,
            coupling=coupling,
        )

    def blocks(most: int | None) -> Iterator[Block]:
        for start in range(0, most, block) if most else itertools.count(0, block):
            made = simulator.read(min(block, most - start) if most else block)
            yield made if isinstance(made, Block) else Block(stream, made, start, None, rate, frequency_hz)

    if out:
        if not (length := snapshots or math.ceil((seconds or 0) * rate)):
            raise ValueError("--out needs a length: give --seconds or --snapshots")
        meta, data = file_names(out)
        with SigmfWriter(outputs.claim(Kind("recording"), meta, data)) as writer:
            for each in blocks(length):
                writer.write(each)
        return print(f"Wrote {length} snapshots to {meta}: {what}.")

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sender = Sender(
        zmq,
        stream,
        sample_rate_hz=rate,
        frequency_hz=frequency_hz,
        socket=socket,
        bind=bind,
        curve_key=curve_key,
        curve_server=curve_server,
        timeout_s=timeout,
    )
    print(f"Sending stream {stream} to {zmq}: {what}.", flush=True)
    started, pacer = time.monotonic(), Pacer(None if flat_out else rate)
    with contextlib.suppress(KeyboardInterrupt), sender:
        for each in blocks(snapshots):
            if time.monotonic() - started >= (seconds or math.inf):
                break
            pacer.wait(len(each.samples))
            sender.send_block(each)
    print(f"Sent {sender.index} snapshots in {time.monotonic() - started:.1f} s.")
