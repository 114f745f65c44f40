#!/usr/bin/env python3
"""A four-element linear array, simulated in GNU Radio and published for mtdoa.

    python3 simulated_array.py --aoa-deg 25
    mtdoa serve --format gnuradio --sensors 4

For a real array, connect your radio's outputs to `merge` in place of `antennas`, sensor 0 first.
"""

import argparse
import cmath
import contextlib
import math
import time

from gnuradio import analog, blocks, gr, zeromq

SENSORS = 4
SPACING = 0.5  # Wavelengths.
RATE_HZ = 100_000


def antennas(graph, aoa_deg):
    """Return one block for each sensor: a tone with that sensor's phase, in its own noise."""
    tone = blocks.throttle(gr.sizeof_gr_complex, RATE_HZ)
    graph.connect(analog.sig_source_c(RATE_HZ, analog.GR_COS_WAVE, 10_000, 1), tone)
    step = -2 * math.pi * SPACING * math.sin(math.radians(aoa_deg))
    outputs = [blocks.add_cc() for _ in range(SENSORS)]
    for sensor, output in enumerate(outputs):
        graph.connect(tone, blocks.multiply_const_cc(cmath.exp(1j * step * sensor)), (output, 0))
        graph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.5, sensor + 1), (output, 1))
    return outputs


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--address", default="tcp://127.0.0.1:5555", help="where the sink binds")
    parser.add_argument("--aoa-deg", type=float, default=25.0, help="the source's angle")
    parser.add_argument("--seconds", type=float, default=1e9, help="stop after this long")
    options = parser.parse_args()

    graph = gr.top_block()
    merge = blocks.streams_to_vector(gr.sizeof_gr_complex, SENSORS)
    for sensor, antenna in enumerate(antennas(graph, options.aoa_deg)):
        graph.connect(antenna, (merge, sensor))
    sink = zeromq.pub_sink(gr.sizeof_gr_complex, SENSORS, options.address, timeout=100, pass_tags=True)
    graph.connect(merge, sink)

    graph.start()
    print(f"Publishing on {sink.last_endpoint()}", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        time.sleep(options.seconds)
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    main()
