"""Scanning on seeded busy bands: `python -m benchmarks.accuracy scan` prints the table."""

from collections import defaultdict

import numpy as np

import dsp

from .field import off

RATE_HZ, CENTRE_HZ, SECONDS = 2.4e6, 433.92e6, 1.2
ARRAY = dsp.UCA.from_metres(5, 0.24, CENTRE_HZ)
NOISE = dsp.Noise("impulsive", impulse_rate=0.002, impulse_db=25)
NOISE_STEPS, DC = 5, 3 + 2j  # In steps of an 8-bit converter.
CAPTURED = 40  # Times the bound. A strong neighbour then leaks into the told filter, which would flatter us.
TIMED_FROM_DB, TIMING_S = 10, 0.02

# Each kind's modulation, bandwidth, range of durations, and count in one band.
KINDS = {
    "Carrier": ("carrier", 2.5e3, (SECONDS, SECONDS), 3),
    "Narrow FM": ("fm", 11e3, (SECONDS, SECONDS), 4),
    "Broadcast FM": ("fm", 180e3, (SECONDS, SECONDS), 1),
    "Push-to-talk": ("fm", 11e3, (0.15, 0.5), 6),
    "20 ms tag": ("carrier", 2.5e3, (0.02, 0.02), 4),
    "125 kHz chirp": ("chirp", 125e3, (0.05, 0.4), 2),
}


def busy_band(seed):
    """Each transmitter with its kind. Narrow FM comes in pairs 12.5 kHz apart, and push-to-talk in turns."""
    rng, scene, used = np.random.default_rng([seed, 2]), [], [(0, 10e3)]

    def free_offset(width):
        while True:
            offset = rng.uniform(-1, 1) * (0.45 * RATE_HZ - width / 2)
            if all(abs(offset - other) > (width + room) / 2 + 10e3 for other, room in used):
                used.append((offset, width))
                return offset

    for kind, (modulation, width, durations, count) in sorted(KINDS.items(), key=lambda item: -item[1][1]):
        for number in range(count):
            duration, is_second = (
                rng.uniform(*durations),
                number % 2 and kind in ("Narrow FM", "Push-to-talk"),
            )
            angle, snr_db = rng.uniform(-180, 180), rng.choice([0, 0, 5, 10, 20, 30 if width < 20e3 else 15])
            if is_second:
                first = scene[-1][1]
                angle = (first.aoa_deg + rng.uniform(20, 340) + 180) % 360 - 180
                offset = first.offset_hz + (12.5e3 if kind == "Narrow FM" else 0)
                start = 0 if kind == "Narrow FM" else first.end_s + rng.choice([0, 0.05])
            else:
                offset = free_offset(width + (25e3 if kind == "Narrow FM" else 0))
                start = rng.uniform(0, 0.1 if kind == "Push-to-talk" else SECONDS - duration)
            snr_db = 40 if kind == "Narrow FM" and number == 0 and seed % 2 else snr_db
            scene.append(
                (kind, dsp.Transmitter(offset, angle, snr_db, width, modulation, start, start + duration))
            )
    return scene


def received(transmitters, seed, seconds=SECONDS, noise=NOISE, coupling=0, rate_hz=RATE_HZ):
    """As an 8-bit receiver gives it, with its DC."""
    x = dsp.BandSimulator(ARRAY, rate_hz, transmitters, noise, seed, coupling).read(round(seconds * rate_hz))
    steps = (x * np.float32(NOISE_STEPS) + np.complex64(DC)).view(np.float32)
    return (np.clip(np.floor(steps), -128, 127) + np.float32(0.5)).view(np.complex64)


def scan(x):
    scanner = dsp.Scanner(ARRAY, RATE_HZ)
    scanner.update(x)
    scanner.finish()
    return scanner.collect()


def told(x, transmitter):
    """The estimate from a channel filter that is told the transmission's frequency, width and times."""
    width, offset = transmitter.bandwidth_hz, transmitter.offset_hz
    channel = dsp.Conditioner(5, sample_rate_hz=RATE_HZ, offset_hz=offset, bandwidth_hz=width)
    lead = 6.5 / width  # Half of the filter's length.
    first, last = (
        max(round(each * RATE_HZ), 0) for each in (transmitter.start_s - lead, transmitter.end_s + lead)
    )
    return dsp.estimate(channel.process(x[first:last]), ARRAY.at(CENTRE_HZ + offset), bursts="signal")


def owner(found, transmitters):
    """The index of the transmitter that overlaps it most in time and frequency, or None."""
    shares = [
        (min(found.end_s, each.end_s) - max(found.start_s, each.start_s))
        * (abs(found.offset_hz - each.offset_hz) < each.bandwidth_hz / 2 + 1200)
        for each in transmitters
    ]
    return int(np.argmax(shares)) if max(shares) > 0 else None


HEADING = [
    "Kind",
    "Sent",
    "Found once",
    "At 0 dB",
    "Timed within 20 ms",
    "Error over the told filter's",
    "Held",
]


def trial(seed, coupling=0):
    """Each transmitter's kind and scores, and how many transmissions were found where nothing was sent."""
    kinds, transmitters = zip(*busy_band(seed), strict=True)
    x, by_owner = received(transmitters, seed, coupling=coupling), defaultdict(list)
    for found in scan(x):
        by_owner[owner(found, transmitters)].append(found)
    scores = [_score(x, sent, by_owner[index]) for index, sent in enumerate(transmitters)]
    return list(zip(kinds, scores, strict=True)), len(by_owner[None])


def _score(x, sent, matches):
    scores = dict.fromkeys(["once", "faint"] if sent.snr_db == 0 else ["once"], len(matches) == 1)
    if len(matches) != 1:
        return scores
    (found,), cells = matches, round((sent.end_s - sent.start_s) * sent.bandwidth_hz)
    error, (low, high) = off(found.result.aoa_deg, sent.aoa_deg), found.result.ci95_total_deg
    # Errors differ a thousandfold with SNR and length, so each is scaled by the bound on it.
    bound = dsp.theory.crlb_deg2(ARRAY, dsp.Emitter(sent.aoa_deg, sent.snr_db), cells)
    if (theirs := off(told(x, sent).aoa_deg, sent.aoa_deg) ** 2 / bound) < CAPTURED:
        scores |= {"ours": error**2 / bound, "told": theirs}
    scores["held"] = low <= found.result.aoa_deg - error <= high
    low, high = found.result.ci95_deg
    scores["noise"] = low <= found.result.aoa_deg - error <= high
    if sent.snr_db >= TIMED_FROM_DB:
        scores["timed"] = max(abs(found.start_s - sent.start_s), abs(found.end_s - sent.end_s)) <= TIMING_S
    return scores


def rows(trials):
    scored = [each for scores, _ in trials for each in scores]
    for kind in (*KINDS, "All"):
        chosen = [scores for each, scores in scored if kind in (each, "All")]

        def mean(name, chosen=chosen):
            return np.mean([scores[name] for scores in chosen if name in scores] or np.nan)

        shares = [f"{mean(name):.0%}" for name in ("once", "faint", "timed")]
        ratio, held = np.sqrt(mean("ours") / mean("told")), f"{mean('noise'):.0%}, {mean('held'):.0%}"
        yield [kind, str(len(chosen)), *shares, f"{ratio:.2f}×", held]
    yield [
        "False, in those bands",
        "",
        f"{sum(strays for _, strays in trials)} in {len(trials) * SECONDS:.0f} s",
        *[""] * 4,
    ]


def on_dipoles(seeds):
    """The last two rows, for antennas that couple."""
    *_, (_, *figures), (_, *false) = rows([trial(seed, coupling=1) for seed in range(seeds)])
    figures[-2] = "–"  # `CAPTURED` would keep only the told filter's lucky cases, since coupling biases both.
    return ["All, on dipoles", *figures], ["False, on dipoles", *false]


def empty_band(seconds):
    scanner = dsp.Scanner(ARRAY, RATE_HZ)
    for second in range(seconds):
        scanner.update(received([], 10_000 + second, 1))
    scanner.finish()
    return ["False, in an empty band", "", f"{len(scanner.collect())} in {seconds} s", *[""] * 4]
