"""The busy band that `--scene band` simulates."""

import dsp

RATE_HZ = 400_000  # Two small cores can simulate and scan this, with room for a browser.
CENTRE_HZ, RADIUS_M = 433.92e6, 0.24
# Each has its offset, angle, SNR, width and modulation, and then its start, end and period if it is keyed.
TRANSMITTERS = {
    "Wide FM": dsp.Transmitter(-140e3, -60, 12, 50e3),
    "Carrier": dsp.Transmitter(-85e3, 170, 15, 2.5e3, "carrier"),
    "Caller": dsp.Transmitter(-50e3, 35, 20, 11e3, "fm", 0.5, 3.5, 9),
    "Answer": dsp.Transmitter(-50e3, -130, 14, 11e3, "fm", 4, 7.5, 9),
    "Narrow FM": dsp.Transmitter(25e3, 100, 22, 11e3),
    "Neighbour": dsp.Transmitter(37.5e3, -15, 16, 11e3, "fm", 1, 8, 13),
    "20 ms tag": dsp.Transmitter(75e3, -95, 25, 2.5e3, "carrier", 0.7, 0.72, 2),
    "Chirp": dsp.Transmitter(135e3, 135, 10, 62.5e3, "chirp", 2, 2.8, 6),
}
_NOISE = dsp.Noise("impulsive", impulse_rate=0.002, impulse_db=25)


def simulator(seed: int | None) -> dsp.BandSimulator:
    array = dsp.UCA.from_metres(5, RADIUS_M, CENTRE_HZ)
    return dsp.BandSimulator(array, RATE_HZ, list(TRANSMITTERS.values()), _NOISE, seed, coupling=1)
