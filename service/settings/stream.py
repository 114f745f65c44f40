"""What can be set for one stream, whether it comes from a socket or a file."""

import contextlib
import dataclasses
import itertools
import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, field_serializer, field_validator, model_validator

import dsp
from service.block import Position
from service.settings import boards, units
from service.settings.calibration import Calibration, read_calibration
from service.settings.fields import (
    MIN_WINDOW,
    BandHz,
    Positions,
    PositionsInMetres,
    Section,
    Sector,
    Sources,
    Window,
    setting,
    window_seconds,
)
from service.settings.kraken import TunerGain, host_and_port
from service.wire import MAX_FREQUENCY_HZ, MAX_RATE_HZ, MIN_RATE_HZ

DEFAULT_WINDOW = 5000  # Where no sample rate is known. With one, the default is a second.
DEFAULT_SPACING = 0.5  # In wavelengths: the widest with no grating lobes.
DEFAULT_BLANK_DB = 13.0  # Twenty times the median power, which Gaussian noise all but never reaches.
_FASTEST_SOUND = 20_000  # In m/s.
_SPEED_OF_LIGHT = 299_792_458.0
GPSD_PORT = 2947
MIN_SPEED = 0.001  # In m/s: below any wave's, and far from where a wavelength rounds to zero.

# Each kind of array has one size, named thus in wavelengths and with "_m" in metres.
_SIZE_OF = {"ula": "spacing", "uca": "radius", "planar": "positions"}
_KIND_OF = {size + unit: kind for kind, size in _SIZE_OF.items() for unit in ("", "_m")}

_NOT_IN_A_LINE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")

# A change to these keeps the window.
_RUNNING = ("interval", "stale_after", "expire_after", "gain_db", "gpsd")
KEEPS_WINDOW = (
    *_RUNNING,
    "station",
    "latitude_deg",
    "longitude_deg",
    "heading_deg",
    "track_timeout",
    "max_tracks",
)
SERVICE_ONLY = (*_RUNNING, "scan")  # What only the running service reads.
TUNING = ("frequency_hz", "gain_db")  # A Kraken input is tuned to these, so all of its streams share them.
GEOMETRY = ("array", *_KIND_OF, "frequency_hz", "speed")
CONDITIONING = (
    "sample_rate_hz",
    "channels",
    "conjugate",
    "remove_dc",
    "offset_hz",
    "bandwidth_hz",
    "blank_db",
)


def _channels(value: Any) -> tuple[int, ...]:
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value).strip("[]() ,")
    chosen: list[int] = []
    for item in re.split(r"[,;\s]+", text):
        if not (match := re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", item)):
            raise ValueError(f"give channel numbers from 0, as in 0,1,2 or 0-3, not {value!a:.60}")
        first, last = int(match[1]), int(match[2] or match[1])
        chosen += range(first, last + 1) if first <= last else range(first, last - 1, -1)
        if len(set(chosen)) < len(chosen):
            raise ValueError(f"name each channel once, not {value!a:.60}")
    if len(chosen) < 2:
        raise ValueError(f"give at least two channels, as in 0,1, not {value!a:.60}")
    return tuple(chosen)


def _blanking(value: Any) -> float | str:
    if (text := str(value).strip().lower()) in ("off", "false"):
        return "off"
    with contextlib.suppress(ValueError):
        if 3 <= (level_db := units.parse(text, units.DECIBELS)) <= 200:
            return level_db
    raise ValueError(f"give 3 to 200 dB, as in 12.5, or off, not {value!a:.60}")


Channels = Annotated[tuple[int, ...], BeforeValidator(_channels)]
Blanking = Annotated[float | str, BeforeValidator(_blanking)]
CalibrationFile = Annotated[Calibration, BeforeValidator(read_calibration)]


class StreamSettings(Section):
    array: Literal["ula", "uca", "planar"] = setting(
        "ula",
        "KIND",
        f"ula, uca, planar, or a microphone board: {', '.join(boards.BOARDS)}. A radius implies uca, "
        "and positions imply planar.",
    )
    spacing: units.Wavelengths | None = setting(
        None, "WAVELENGTHS", "A ULA's sensor spacing; 0.5 if unset.", gt=0
    )
    spacing_m: units.Metres | None = setting(None, "METRES", "The spacing in metres.", gt=0)
    radius: units.Wavelengths | None = setting(None, "WAVELENGTHS", "A UCA's radius.", gt=0)
    radius_m: units.Metres | None = setting(None, "METRES", "The radius in metres.", gt=0)
    positions: Positions | None = setting(None, "X,Y;X,Y;…", "Each sensor's x,y or x,y,z, in wavelengths.")
    positions_m: PositionsInMetres | None = setting(None, "X,Y;X,Y;…", "The positions in metres.")
    frequency_hz: units.Hertz | None = setting(
        None,
        "HZ",
        "The carrier, where the input does not give it. It tunes a Kraken.",
        gt=0,
        le=MAX_FREQUENCY_HZ,
    )
    speed: units.Speed = setting(
        _SPEED_OF_LIGHT, "M/S", "The wave's speed, for sizes in metres.", ge=MIN_SPEED
    )
    sector_deg: Sector | None = setting(None, "LOW,HIGH", "Search only these angles.", also="sector")
    heading_deg: units.Degrees | None = setting(
        None, "DEGREES", "Boresight's compass bearing.", also="heading"
    )
    model_error_deg: units.Degrees = setting(
        0.0, "DEGREES", "A known 1-sigma error floor, for ci95_total_deg."
    )

    sample_rate_hz: units.Rate | None = setting(
        None,
        "HZ",
        "Samples a second, where the input does not give it.",
        also="rate",
        ge=MIN_RATE_HZ,
        le=MAX_RATE_HZ,
    )
    channels: Channels | None = setting(None, "0,1,2…", "The input's channels to use, in the sensors' order.")
    conjugate: bool = setting(False, "", "For a front end that swaps I and Q.")
    remove_dc: bool = setting(False, "", "Remove each channel's DC offset.")
    offset_hz: units.Hertz = setting(
        0.0, "HZ", "The channel's centre, from the input's; for real input, its carrier."
    )
    bandwidth_hz: units.Hertz | None = setting(None, "HZ", "Select a channel this wide.", gt=0)
    blank_db: Blanking | None = setting(
        None,
        "DB|off",
        "Ahead of the channel filter or the scan, blank what is this far above the median; 13 if unset.",
    )
    calibration: CalibrationFile | None = setting(None, "FILE", "The array's response, from mtdoa calibrate.")

    method: str = setting("mt-gqmle", "NAME", f"One of {', '.join(dsp.METHODS)}.")
    omega: float | None = setting(
        None,
        "WIDTH",
        "A fixed ω, in the input's units, or inf for no weighting; adaptive if unset.",
        allow_inf_nan=True,
    )
    sources: Sources = setting(1, "N|auto", "How many sources to look for.")
    bursts: str = setting("auto", "MODE", "What rare strong snapshots are: interference, signal or auto.")
    window: Window | None = setting(None, "LENGTH", "Snapshots in an estimate, or seconds as in 0.5s.")

    from_stream: str | None = setting(None, "NAME", "Take the blocks that are sent under this other name.")
    interval: units.Seconds = setting(0.1, "SECONDS", "Time between estimates.", ge=0.001)
    stale_after: units.Seconds = setting(
        2.0, "SECONDS", "Silence or repetition after which a stream is stale.", gt=0
    )
    expire_after: units.Seconds = setting(
        3600.0, "SECONDS", "Silence after which a stream that started by itself is removed.", gt=0
    )

    station: str | None = setting(
        None, "NAME", "The station's name, for fixes and map tools; the stream's if unset.", max_length=64
    )
    latitude_deg: units.Latitude | None = setting(
        None, "DEGREES", "The station's latitude, north positive.", also="latitude", ge=-90, le=90
    )
    longitude_deg: units.Longitude | None = setting(
        None, "DEGREES", "The station's longitude, east positive.", also="longitude", ge=-180, le=180
    )

    gain_db: TunerGain | None = setting(
        None, "DB", "A Kraken's gain, from 0 to 50. It takes the nearest step."
    )

    elevation: bool = setting(False, "", "Estimate each source's elevation too. A line array cannot.")
    scan: bool = setting(False, "", "Find every transmission in the band, each with its own bearing.")
    band_hz: BandHz | None = setting(
        None, "LOW,HIGH", "Estimate across this band, or auto. Real samples with no channel take auto."
    )

    gpsd: str | None = setting(None, "HOST[:PORT]", "Take the position and the heading from this gpsd.")
    track_timeout: units.Seconds = setting(10.0, "SECONDS", "Silence after which a track ends.", gt=0)
    max_tracks: int = setting(64, "N", "Tracks that a stream may have at one time.", ge=1, le=1024)

    @field_validator("gpsd")
    @classmethod
    def _check_gpsd(cls, address: str | None) -> str | None:
        if address:
            host_and_port(address, "gpsd's")
        return address or None

    @property
    def gpsd_address(self) -> tuple[str, int] | None:
        if self.gpsd is None:
            return None
        host, port = host_and_port(self.gpsd)
        return host, port or GPSD_PORT

    @property
    def position(self) -> Position | None:
        if self.latitude_deg is None or self.longitude_deg is None:
            return None
        return self.latitude_deg, self.longitude_deg

    @field_validator("station", mode="before")
    @classmethod
    def _check_station(cls, name: Any) -> Any:
        if isinstance(name, str) and _NOT_IN_A_LINE.search(name.strip()):
            raise ValueError(f"give one line of printable text, not {name!a:.60}")
        return str(name) if type(name) is int else name

    @model_validator(mode="before")
    @classmethod
    def _imply_geometry(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        values = boards.spelled_out(values)
        sizes = [name for name in _KIND_OF if values.get(name) is not None]
        return {"array": _KIND_OF[sizes[0]], **values} if sizes else values

    @model_validator(mode="after")
    def _check(self) -> Self:
        sizes = self._sizes() or (["spacing"] if self.array == "ula" else [])
        if len(sizes) != 1 or _KIND_OF[sizes[0]] != self.array:
            size = _SIZE_OF[self.array]
            given = f", not {' and '.join(sizes)}" if sizes else ""
            raise ValueError(f"a {self.array} array takes either {size} or {size}_m{given}")
        if self.positions is not None:
            dsp.PlanarArray(self.positions)
        if (points := self.positions_m) is not None:
            # The limits on size are in wavelengths, which wait for the frequency. So check the shape alone.
            size_m = self.size_m() or 1
            dsp.PlanarArray([[each / size_m for each in point] for point in points])
        if dsp.Options(**self.options()).keeps_raw and (self.scan or self.band_hz):
            unable = "scan" if self.scan else "go with band_hz"
            raise ValueError(
                f"method {self.method} keeps raw snapshots, and cannot {unable}: use mt-gqmle or gqmle"
            )
        if self.band_hz:
            self._check_band()
        if self.scan:
            self._check_scan()
        if self.offset_hz and self.bandwidth_hz is None:
            raise ValueError("offset_hz needs a bandwidth_hz")
        return self

    def _check_band(self) -> None:
        if rivals := [name for name in ("offset_hz", "bandwidth_hz", "scan") if getattr(self, name)]:
            named = " and ".join(rivals)
            raise ValueError(f"band_hz cannot go with {named}: unset {named}, or band_hz")
        if self._sizes() and not self.is_in_metres():
            size = _SIZE_OF[self.array]
            raise ValueError(f"band_hz spans many wavelengths: give {size}_m in place of {size}")
        if self.calibration:
            raise ValueError(
                "a calibration holds at one frequency, and band_hz spans many: unset calibration, "
                "or select a channel with offset_hz and bandwidth_hz"
            )

    def _check_scan(self) -> None:
        if channel := [name for name in ("offset_hz", "bandwidth_hz") if getattr(self, name)]:
            raise ValueError(
                f"scan takes the whole band, so it cannot have a channel: unset {' and '.join(channel)}, "
                "or turn scan off for this stream"
            )

    @property
    def board(self) -> boards.Board | None:
        return boards.board_with(self.positions_m)

    def channels_among(self, inputs: int) -> tuple[int, ...] | None:
        """Return the channels to use. A board's recording may hold its microphones alone."""
        if (board := self.board) is None or self.channels != board.settings["channels"]:
            return self.channels
        if inputs < len(board.positions_mm):
            raise ValueError(boards.too_few_channels("the input", inputs, board.sent, board))
        return None if inputs == len(board.positions_mm) else self.channels

    def for_sound(self) -> "StreamSettings":
        """Take the wave to be sound in air, unless a speed is set."""
        return self.updated({"speed": boards.SOUND_IN_AIR}) if self.speed == _SPEED_OF_LIGHT else self

    def is_in_metres(self) -> bool:
        return any(name.endswith("_m") for name in self._sizes())

    def size_m(self) -> float | None:
        """Return the spacing, the radius or the farthest sensor from the first, if it is given in metres."""
        if points := self.positions_m:
            return max(math.dist(point, points[0]) for point in points)
        return self.spacing_m or self.radius_m

    def in_metres(self, frequency_hz: float | None) -> "StreamSettings":
        """Restate a size in wavelengths as metres at this frequency, if it is known."""
        if self.is_in_metres() or not frequency_hz:
            return self
        name, metres = _SIZE_OF[self.array], self.speed / frequency_hz
        if self.positions:
            return self.updated({"positions_m": [[x * metres for x in point] for point in self.positions]})
        return self.updated({f"{name}_m": (getattr(self, name) or DEFAULT_SPACING) * metres})

    def _sizes(self) -> list[str]:
        return [name for name in _KIND_OF if getattr(self, name) is not None]

    @field_serializer("spacing")
    def _spacing_in_force(self, spacing: float | None) -> float | None:
        return spacing if self._sizes() else DEFAULT_SPACING

    @field_serializer("omega", when_used="json")
    def _omega_in_json(self, omega: float | None) -> float | Literal["inf"] | None:
        """JSON has no infinity, and null here would mean adaptive."""
        return "inf" if omega == math.inf else omega

    def filled_from(self, stated: Mapping[str, Any]) -> "StreamSettings":
        """Add what a recording says of itself, where the user has said nothing."""
        unset = {name for name, value in self if value is None} - (
            _KIND_OF.keys() if self._sizes() else set()
        )
        taken = {name: value for name, value in stated.items() if name in unset}
        if self.channels and "positions_m" in taken:
            placed = taken["positions_m"]
            taken["positions_m"] = [placed[channel] for channel in self.channels if channel < len(placed)]
        elif self.channels and "spacing_m" in taken:
            steps = {after - before for before, after in itertools.pairwise(self.channels)}
            if len(steps) == 1 and min(steps) > 0:
                taken["spacing_m"] *= min(steps)
            else:
                spacing_m = taken.pop("spacing_m")
                taken["positions_m"] = [(0.0, spacing_m * channel) for channel in self.channels]
        return self.updated(taken)

    @staticmethod
    def overlay(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """Merge two sets of values. A new size or kind of array replaces the old geometry."""
        changes = boards.spelled_out(changes)
        kind = changes.get("array")
        old_sizes = [name for name in _KIND_OF if values.get(name) is not None]
        if changes.keys() & _KIND_OF or (kind and any(_KIND_OF[name] != kind for name in old_sizes)):
            values = {name: value for name, value in values.items() if name not in (*_KIND_OF, "array")}
        return {**values, **changes}

    def updated(self, changes: Mapping[str, Any]) -> "StreamSettings":
        return StreamSettings(**self.overlay(dict(self), changes))

    def options(self) -> dict[str, Any]:
        """Return the estimator's keywords."""
        names = {field.name for field in dataclasses.fields(dsp.Options)}
        return {name: value for name, value in self if name in names}

    def kernel_extras(self, is_real: bool = False) -> list[str]:
        """Return the `extras` of `dsp.warm_up` that a stream needs. Sound is taken to be real samples."""
        is_real = is_real or (self.is_in_metres() and self.speed < _FASTEST_SOUND)
        needs = {
            "channel": self.bandwidth_hz or self.remove_dc,
            "scan": self.scan,
            "band": self.band_hz or (is_real and not self.bandwidth_hz and not self.scan),
            "refined": self.method == "mt-refined",
        }
        return [name for name, is_needed in needs.items() if is_needed]

    def blanking_db(self) -> float | None:
        """Return the blanker's threshold. Unless it is set, bursts that are the signal switch it off."""
        if self.blank_db is None:
            return None if self.bursts == "signal" else DEFAULT_BLANK_DB
        return None if isinstance(self.blank_db, str) else self.blank_db

    def channel_hz(self, stated_hz: float | None) -> float | None:
        """Return the channel's centre, for an input that states this frequency or none."""
        tuned_hz = stated_hz or self.frequency_hz
        return tuned_hz + self.offset_hz if tuned_hz else None

    def build_array(self, sensors: int, frequency_hz: float | None, is_real: bool = False) -> dsp.Array:
        """Return the geometry for an input with this many sensors, tuned to this frequency if it says."""
        size_name = _SIZE_OF[self.array]
        metres = getattr(self, f"{size_name}_m")
        size: Any = (getattr(self, size_name) or DEFAULT_SPACING) if metres is None else metres
        if self.array == "planar" and len(size) != sensors:
            raise ValueError(f"the input has {sensors} sensors, but the settings give {len(size)} positions")
        kind: Any = {"ula": dsp.ULA, "uca": dsp.UCA, "planar": dsp.PlanarArray}[self.array]
        shape = (size,) if self.array == "planar" else (sensors, size)
        if metres is None:
            return kind(*shape)
        if is_real:  # Real samples have no carrier. For a radio wave, any that gives a usual size will do.
            frequency_hz = self.speed / (self.size_m() or 1) if self.speed == _SPEED_OF_LIGHT else None
        elif not (frequency_hz := frequency_hz or self.frequency_hz):
            raise ValueError(f"{size_name}_m needs a frequency, and the input gives none: set --frequency-hz")
        return kind.from_metres(*shape, frequency_hz=frequency_hz, speed=self.speed)

    def window_snapshots(self, sample_rate_hz: float | None, longest: float) -> int:
        """Return the window's length. Only the default is held to `longest`: a set one is the user's word."""
        if self.window is None:
            return int(min(max(round(sample_rate_hz or DEFAULT_WINDOW), MIN_WINDOW), longest))
        if isinstance(self.window, int):
            return self.window
        if sample_rate_hz is None:
            raise ValueError(
                f"a window of {self.window} needs a sample_rate_hz: give one, or count snapshots"
            )
        return max(round(window_seconds(self.window) * sample_rate_hz), MIN_WINDOW)
