"""A scan that hears one transmitter from three places, and so gives transmissions, tracks and a fix."""

import dsp
from clients.sender import Sender
from tests.conftest import wait_until

STREAM = "survey"
RATE_HZ, FREQUENCY_HZ, RADIUS_M = 48e3, 433.92e6, 0.24
START_NS = 1_700_000_000 * 10**9
BLOCK = 24_000
HEADING_DEG = 10.0
# Each place's latitude, longitude and compass bearing to the transmitter.
PLACES = ((48.04, 11.01, 190.5), (47.995, 11.055, 277.0), (47.975, 10.96, 48.0))
TRANSMITTER = (48.0, 11.0)
SETTINGS = {"scan": True, "radius_m": RADIUS_M, "window": "1s"}


def samples(bearing_deg):
    circle = dsp.UCA.from_metres(5, RADIUS_M, FREQUENCY_HZ)
    radio = dsp.Transmitter(9e3, bearing_deg - HEADING_DEG, bandwidth_hz=4e3, start_s=0.15, end_s=0.3)
    return dsp.BandSimulator(circle, RATE_HZ, [radio], seed=round(bearing_deg)).read(BLOCK)


def run(service, **keys):
    """Send it all to a running service, and wait until the transmissions and the fix are stored."""
    client = service.client
    with Sender(service.zmq, STREAM, sample_rate_hz=RATE_HZ, frequency_hz=FREQUENCY_HZ, **keys) as sender:
        sender.send(samples(0)[:64], time_ns=START_NS)
        wait_until(lambda: client.change(STREAM, **SETTINGS), timeout_s=60)
        for latitude, longitude, bearing in PLACES:
            pose = {"heading_deg": HEADING_DEG, "latitude_deg": latitude, "longitude_deg": longitude}
            # A transmission ends only once the band has stayed quiet.
            quiet = dsp.Simulator(dsp.ULA(5), [], seed=round(bearing) + 1)
            for block in (samples(bearing), quiet.read(BLOCK), quiet.read(BLOCK)):
                sender.send(block, time_ns=START_NS + round(sender.index / RATE_HZ * 1e9), **pose)
        wait_until(lambda: len(stored_transmissions(client)) == len(PLACES), timeout_s=60)
        wait_until(lambda: client.fix_history()["fixes"][-1]["ellipse95"])


def stored_transmissions(client):
    return client.transmissions(STREAM, since=0)["transmissions"]
