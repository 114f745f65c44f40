"""Talkers and clicks in simulated rooms, from pyroomacoustics's image-source model."""

import numpy as np
import pyroomacoustics as pra

from clients.cli.room_scene import RATE_HZ, speech

SPEED = 343.0


def clicks(rng, count, rate_hz, peak):
    """Twelve bursts of noise, each 2 ms long."""
    out, length = np.zeros(count), round(0.002 * rate_hz)
    for at in rng.integers(0, count - length, 12):
        out[at : at + length] = rng.normal(size=length)
    return out * peak / abs(out).max()


def room(rng, positions_m, angles_deg, seconds=3.0):
    """What the microphones hear of a source at each angle, as (source, sample, microphone).

    The last source clicks, ten times as loud as the first's peak. The rest talk.
    """
    size = rng.uniform([5, 5, 2.5], [8, 7, 3.2])
    absorption, order = pra.inverse_sabine(rng.uniform(0.2, 0.6), size)
    box = pra.ShoeBox(size, fs=RATE_HZ, materials=pra.Material(absorption), max_order=min(order, 20))
    centre = np.array([*(size[:2] / 2 + rng.uniform(-0.4, 0.4, 2)), 1.0])
    box.add_microphone_array((centre + np.column_stack([positions_m, np.zeros(len(positions_m))])).T)
    count = int(seconds * RATE_HZ)
    sounds = [speech(rng, count) for _ in angles_deg[1:]]
    sounds.append(clicks(rng, count, RATE_HZ, 10 * abs(sounds[0]).max()))
    distance = rng.uniform(1, 2)
    for angle, sound in zip(np.radians(angles_deg), sounds, strict=True):
        box.add_source(centre + distance * np.array([np.cos(angle), -np.sin(angle), 0]), signal=sound)
    return box.simulate(return_premix=True)[:, :, :count].transpose(0, 2, 1)
