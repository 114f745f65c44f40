"""How far off fixes are, and how often their ellipses hold."""

from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy import optimize, signal

import dsp
from clients.cli.hunt_scene import RADIUS_M, RATE_HZ, Drive, offset_m
from service.locating.bearing import Bearing, bearings_of
from service.locating.fix import Ellipse
from service.locating.locator import Locator
from service.pipeline.stream import Stream
from service.settings import StreamSettings

HEADING = [
    "Scene",
    "Fixes given",
    "RMS error, m",
    "Told which are wild, m",
    "Ellipse holds",
    "Median semi-axis, m",
]


class Scene(NamedTuple):
    """Points are north + i·east, in metres. The transmitter is at 0."""

    origins: np.ndarray
    errors_deg: np.ndarray
    is_wild: np.ndarray
    std_deg: float | None
    stations: np.ndarray
    times_s: np.ndarray

    @property
    def bearings_deg(self):
        return (np.degrees(np.angle(-self.origins)) + self.errors_deg) % 360

    def bearings(self):
        return [
            Bearing(str(station), time_s, 1.0, (origin.real, origin.imag), bearing, self.std_deg)
            for station, time_s, origin, bearing in zip(
                self.stations, self.times_s, self.origins, self.bearings_deg, strict=True
            )
        ]


def _turned(random):
    return np.exp(2j * np.pi * random.random())


def _road(random, count):
    """Return 4 km of road, straight or bent, that passes 0.5 to 2 km from the transmitter."""
    road = np.cumsum(np.exp(1j * random.uniform(-1, 1) * np.linspace(-0.5, 0.5, count))) * 4000 / count
    return (road - road.mean() + random.uniform(-1000, 1000) + 1j * random.uniform(500, 2000)) * _turned(
        random
    )


def _with_wild(random, errors, share):
    is_wild = random.random(len(errors)) < share
    return np.where(is_wild, random.uniform(-180, 180, len(errors)), errors), is_wild


def drive(random, count=120, wild=0.3, stated=3.0, noise=3.0, compass=0.0):
    errors = random.normal(0, noise, count) + random.normal(0, compass)
    return Scene(
        _road(random, count), *_with_wild(random, errors, wild), stated, np.zeros(count), np.arange(count)
    )


def echoing_drive(random, reach_m=200.0, stated=3.0):
    """Ten windows a second, each a second long, at 15 m/s. Echoes add 2.6° that fades over `reach_m`."""
    count, kept = 2667, np.exp(-1.5 / reach_m)
    noise = np.convolve(random.normal(0, 1.5, count + 9), np.ones(10) / np.sqrt(10), "valid")
    steps = random.normal(0, 2.6, count) * np.r_[1, np.full(count - 1, np.sqrt(1 - kept**2))]
    errors = noise + signal.lfilter([1], [1, -kept], steps)
    wild, is_wild = (
        np.repeat(each, 20)[:count] for each in _with_wild(random, np.zeros(count // 20 + 1), 0.2)
    )
    return Scene(_road(random, count), errors + wild, is_wild, stated, np.zeros(count), np.arange(count) / 10)


def parked(random, stations=3, each=1, noise=2.0, bias=0.0, stated=2.0, wild=0.0):
    """The stations stand 2 to 6 km from the transmitter, and see it from 40° to 80° apart."""
    turns = np.radians(np.cumsum(random.uniform(40, 80, stations)))
    origins = random.uniform(2000, 6000, stations) * np.exp(1j * turns) * _turned(random)
    station = np.tile(np.arange(stations), each)
    errors = random.normal(0, bias, stations)[station] + random.normal(0, noise, len(station))
    times_s = np.repeat(np.arange(each), stations)
    return Scene(origins[station], *_with_wild(random, errors, wild), stated, station, times_s)


def setting_off(random, stated=3.0):
    """The first 3 to 30 s of a drive at 15 m/s, with two bearings a second."""
    count = int(random.integers(6, 61))
    road = (7.5 * np.arange(count) + random.uniform(500, 2000) * _turned(random)) * _turned(random)
    errors = random.normal(0, stated, count)
    return Scene(road, errors, np.zeros(count, bool), stated, np.zeros(count), np.arange(count) / 2)


def on_foot(random, count=3, stated=25.0):
    """One observer takes a bearing every minute, 200 to 600 m from the transmitter, over half a circle."""
    origins = random.uniform(200, 600, count) * np.exp(1j * np.pi * np.sort(random.random(count)))
    errors, zeros = random.normal(0, stated, count), np.zeros(count)
    return Scene(origins * _turned(random), errors, zeros > 0, stated, zeros, 60.0 * np.arange(count))


SCENES = {
    "A drive: 120 bearings, 3° noise, 30% wild": drive,
    "The same, with no error stated": partial(drive, stated=None),
    "The same, with 1° stated": partial(drive, stated=1.0),
    "The same, with 20 bearings": partial(drive, count=20),
    "A live car: overlapping windows, echoes that last 200 m, 20% wild": echoing_drive,
    "Two stations, a bearing each, 2° noise": partial(parked, stations=2),
    "Three stations, a bearing each": parked,
    "Three stations, 20 bearings each, 30% wild": partial(parked, each=20, wild=0.3),
    "Three stations for an hour": partial(parked, each=3600),
    "The same hour, with most of the 2° a fixed bias": partial(parked, each=3600, noise=1.0, bias=3**0.5),
    "Six stations, a bearing each, no error stated": partial(parked, stations=6, stated=None),
    "A drive's first 3 to 30 seconds": setting_off,
}


ROUGH_HEADING = ["Bearings", *(f"{std_deg}°" for std_deg in (1, 3, 10, 20, 30))]


def fixes_of(bearings):
    locator = Locator(is_flat=True)
    locator.add(bearings)
    return locator.fixes()


def holds(ellipse, miss):
    """Tell whether an ellipse holds a point that lies north + i·east of its centre."""
    miss *= np.exp(-1j * np.radians(ellipse.orientation_deg))
    return (miss.real / ellipse.major_m) ** 2 + (miss.imag / ellipse.minor_m) ** 2 <= 1


def told_which_are_wild(scene):
    """Return the error of least squares on the good bearings, started from the truth."""
    origins, pointing = scene.origins[~scene.is_wild], np.radians(scene.bearings_deg[~scene.is_wild])
    fit = optimize.least_squares(
        lambda at: np.angle((complex(*at) - origins) * np.exp(-1j * pointing)), [1, 1], gtol=None
    )
    return np.hypot(*fit.x)


class Figures(NamedTuple):
    given: float
    error_m: float
    told_m: float
    held: float
    major_m: float


def figures(make, trials):
    rows = []
    for seed in range(trials):
        scene = make(np.random.default_rng(seed))
        for fix in fixes_of(scene.bearings()):
            if fix.ellipse95:
                miss = complex(fix.north_m, fix.east_m)
                rows.append(
                    [abs(miss), told_which_are_wild(scene), holds(fix.ellipse95, miss), fix.ellipse95.major_m]
                )
    error, told, held, major = np.array(rows).T
    return Figures(
        len(rows) / trials, *np.sqrt(np.mean([error**2, told**2], axis=1)), held.mean(), np.median(major)
    )


def row(name, trials):
    found = figures(SCENES[name], max(trials // 4, 1) if "hour" in name else trials)  # An hour is slow.
    return [name, *map(format, found, [".0%", ".0f", ".0f", ".1%", ".0f"])]


def rough_row(count, trials):
    """Each cell is how often the ellipse holds and, in brackets, how often a position is given."""
    scenes = (partial(on_foot, count=count, stated=float(each[:-1])) for each in ROUGH_HEADING[1:])
    found = (figures(scene, trials) for scene in scenes)
    return [str(count), *(f"{each.held:.0%} ({each.given:.0%})" for each in found)]


def fox_hunt(seed, parked=0, wild=0.0, stated=3.0):
    """Return five foxes' places, and their fixes. Each sends for a minute in turn, for twenty minutes.

    A bearing comes every 3 s, from a car that drives round a 3 km square, or from each of some stations.
    """
    random = np.random.default_rng(seed)
    foxes = random.uniform(600, 1200, 5) * np.exp(2j * np.pi * (random.permutation(5) + random.random()) / 5)
    step, station = np.divmod(np.arange(400 * (parked or 1)), parked or 1)
    corners = 1500 * np.array([-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j, -1 - 1j])
    origins = 1.5 * corners[station] if parked else np.interp(step, 100 * np.arange(5), corners)
    errors, _ = _with_wild(random, random.normal(0, 3, len(step)), wild)
    bearings_deg = np.degrees(np.angle(foxes[step // 20 % 5] - origins)) + errors
    found = dsp.locate(
        origins.imag, origins.real, bearings_deg, stated or np.nan, station=station, time_s=3 * step
    )
    return foxes, [each for each in found if each.ellipse95]


FOX_HEADING = ["Five foxes, heard by", "Found within 200 m", "False fixes a hunt", "Ellipse holds"]
FOX_HUNTS = {
    "A car": {},
    "A car, 15% wild": {"wild": 0.15},
    "A car, no error stated": {"stated": None},
    "Three stations, 15% wild": {"parked": 3, "wild": 0.15},
    "Two stations": {"parked": 2},
}


def fox_figures(seeds, **scene):
    found, false, held = [], [], []
    for foxes, fixes in (fox_hunt(seed, **scene) for seed in seeds):
        misses = np.subtract.outer([complex(each.north_m, each.east_m) for each in fixes], foxes)
        nearest = [min(row, key=abs) for row in misses]
        own = [
            holds(Ellipse(**dict(zip(Ellipse.model_fields, fix.ellipse95, strict=True))), miss)
            for fix, miss in zip(fixes, nearest, strict=True)
        ]
        found.append((abs(misses) < 200).any(0).mean())
        false.append(
            sum(abs(miss) >= 200 and not is_held for miss, is_held in zip(nearest, own, strict=True))
        )
        held += own
    return np.mean(found), np.mean(false), np.mean(held)


def fox_row(name, trials):
    seeds = range(1000, 1000 + trials)  # Apart from those that it was tuned on.
    return [name, *map(format, fox_figures(seeds, **FOX_HUNTS[name]), [".0%", ".2f", ".0%"])]


def hunt(seed, seconds=40):
    """Yield the demo's fix every 5 s, as its error, whether its ellipse holds, and that one's semi-axis."""
    drive, locator = Drive(seed), Locator()
    stream = Stream("car", StreamSettings(radius_m=RADIUS_M))
    for step in range(1, 20 * seconds + 1):
        block = drive.read(RATE_HZ // 20)
        stream.push(replace(block, time_ns=10**18 + block.index * 10**9 // RATE_HZ))
        if step % 5 == 0:
            locator.add(bearings_of(stream.measure()))
        for fix in locator.fixes()[:1] if step % 100 == 0 else ():
            if fix.ellipse95:
                miss = offset_m(fix.latitude_deg, fix.longitude_deg)
                yield abs(miss), holds(fix.ellipse95, miss), fix.ellipse95.major_m


def hunt_row(trials):
    """The drive is slow, so it gets a tenth of the trials. Its seeds are not those of the demo's tests."""
    seeds = range(100, 100 + max(trials // 10, 1))
    error, held, major = np.array([each for seed in seeds for each in hunt(seed)]).T
    found = len(error) / (8 * len(seeds)), np.sqrt(np.mean(error**2)), held.mean(), np.median(major)
    given, error_m, holding, major_m = map(format, found, [".0%", ".0f", ".1%", ".0f"])
    return ["The demo's hunt from snapshots, every 5 s", given, error_m, "–", holding, major_m]


def rows(trials):
    return [*(partial(row, name, trials) for name in SCENES), partial(hunt_row, trials)]
