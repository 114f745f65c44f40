"""What goes out, and the one list of an estimate's fields. Non-finite numbers go out as null.

An estimate is a measurement as a user sees it: in REST, events, the history, CSV and `mtdoa estimate`.
"""

import dataclasses
from datetime import UTC, datetime, timedelta
from itertools import zip_longest
from types import GenericAlias, UnionType
from typing import Any, Literal, NamedTuple, Self, get_args, get_origin, get_type_hints

from msgspec.structs import asdict
from pydantic import BaseModel, Field, create_model

import dsp
from service.pipeline.measurement import FROZEN_WARNING, Measurement
from service.pipeline.stream import Counters
from service.pipeline.tracking import TrackReport
from service.pipeline.warning_codes import STREAM_FAILING, CodedWarning
from service.runtime.reports import State, StreamReport
from service.settings import StreamSettings


class _Entry(NamedTuple):
    """What a field's type in `dsp.Result` does not say."""

    description: str
    withheld: bool = False  # It would read as a direction, so the service sends none without a source.
    column: int | None = None  # Its place in CSV, if it has one.
    empty: Any = None  # Its value when there is no result. A list's is always [].


# A line for each field of `dsp.Result`, in the order of the service's JSON. A new one goes last, and takes
# the next column. A field of `dsp.Source` needs no line.
FIELDS = {
    "aoa_deg": _Entry("The strongest source, clockwise from boresight.", withheld=True, column=2),
    "bearing_deg": _Entry("The compass bearing, where a heading is set.", withheld=True, column=3),
    "mse_deg2": _Entry("The empirical mean squared error, times `dependence`.", withheld=True, column=5),
    "std_deg": _Entry("The root of `mse_deg2`.", withheld=True, column=4),
    "ci95_deg": _Entry("The 95% interval, from noise alone.", withheld=True, column=6),
    "ci95_total_deg": _Entry("The 95% interval, with the array's model error.", withheld=True, column=7),
    "plain_aoa_deg": _Entry("The unweighted estimate on the same window.", withheld=True),
    "dependence": _Entry("How much correlation between snapshots inflates the MSE.", column=11),
    "omega": _Entry("The weighting's width, in the input's units; null for no weighting.", column=8),
    "snapshots": _Entry("The snapshots used.", column=12, empty=0),
    "effective_snapshots": _Entry("How many of them count, given their weights.", column=13),
    "invalid_snapshots": _Entry("All-zero, frozen and non-finite snapshots, left out."),
    "detected": _Entry("Whether a source stands out from the noise.", column=1, empty=False),
    "fit": _Entry("From 0 to 1: how well the data fits the plane-wave model.", column=10),
    "snr_db": _Entry("The signal-to-noise ratio at one sensor.", column=9),
    "sources": _Entry("Every source, the strongest first.", withheld=True, column=14),
    "aliases_deg": _Entry("Angles the array cannot tell from `aoa_deg`.", withheld=True),
    "method": _Entry("The estimator.", column=15),
    "warnings": _Entry("Sentences that say what is wrong, and what to do.", column=16),
    "warning_codes": _Entry("A stable code for each of `warnings`, in the same order.", column=17),
    "elevation_deg": _Entry("Its elevation, where `elevation` is set.", withheld=True, column=18),
    "elevation_ci95_deg": _Entry("The elevation's 95% interval, from noise alone.", withheld=True, column=19),
    "elevation_ci95_total_deg": _Entry("That interval, with the model error.", withheld=True, column=20),
}
# The CSV columns that list a field of each source after the first. They share the numbering above.
SOURCE_COLUMNS = {21: "ci95_total_deg", 22: "snr_db", 23: "bearing_deg", 24: "elevation_deg", 32: "track"}
# What a measurement adds to its result, after those fields: each one's type, and its line.
CONTEXT: dict[str, tuple[Any, _Entry]] = {
    "station": (str, _Entry("The station's name.", column=25)),
    "latitude_deg": (float, _Entry("Where the station was at the data's middle.", column=26)),
    "longitude_deg": (float, _Entry("Likewise.", column=27)),
    "heading_deg": (float, _Entry("The compass bearing that `aoa_deg` counts from.", column=28)),
    "frequency_hz": (float, _Entry("The channel's centre, where the input's is known.", column=29)),
    "duration_s": (float, _Entry("The data's length, where the sample rate is known.", column=30)),
    "track": (int, _Entry("The id of the strongest source's track, once it has one.", column=31)),
}

Interval = tuple[float | None, float | None]
Kind = Literal["estimate", "transmission", "fix"]  # Of event. The history has a table for each.
KINDS: tuple[Kind, ...] = get_args(Kind)

_EPOCH = datetime.fromtimestamp(0, UTC)


def _json_type(hint: Any) -> Any:
    """Return the type that `dsp.Result.to_dict` makes of a field of this type."""
    parts = get_args(hint)
    if get_origin(hint) is UnionType:
        return _json_type(parts[0]) | None
    if get_origin(hint) is not tuple:
        return float | None if hint is float else hint
    if parts[-1] is ...:
        return GenericAlias(list, Source if parts[0] is dsp.Source else parts[0])
    return GenericAlias(tuple, tuple(map(_json_type, parts)))


_SOURCE_FIELDS: Any = {name: (_json_type(hint), ...) for name, hint in get_type_hints(dsp.Source).items()}
Source = create_model("Source", **_SOURCE_FIELDS | {"aoa_deg": (float, ...), "track": (int | None, None)})

_RESULT_TYPES = {name: _json_type(hint) for name, hint in get_type_hints(dsp.Result).items()}
TYPES = _RESULT_TYPES | {"plain_aoa_deg": float | None}
_EMPTY: dict[str, Any] = {
    name: [] if get_origin(TYPES[name]) is list else entry.empty for name, entry in FIELDS.items()
}
_WITHHELD = frozenset(name for name, entry in FIELDS.items() if entry.withheld)

# `end_index` and `time` keep their place after `warnings`, ahead of every field that is added.
_NAMES = list(_RESULT_TYPES)
_ADDED_FROM = _NAMES.index("warnings") + 1
_FILE_KEYS = [*_NAMES[:_ADDED_FROM], "end_index", "time", *_NAMES[_ADDED_FROM:], *CONTEXT]


def _values(measurement: Measurement) -> dict[str, Any]:
    """Return the result's fields, if there is one, and those of `CONTEXT`."""
    result, station = measurement.result, measurement.station
    values = result.to_dict() if result else {}
    for source, track in zip_longest(values.get("sources", ()), measurement.tracks):
        source["track"] = track
    place = measurement.origin if result else (station.latitude_deg, station.longitude_deg)
    values["latitude_deg"], values["longitude_deg"] = place or (None, None)
    values["station"], values["heading_deg"] = station.name, station.heading_deg
    values["frequency_hz"], values["duration_s"] = measurement.frequency_hz, measurement.duration_s
    values["track"] = next(iter(measurement.tracks), None)
    return values


def file_estimate(measurement: Measurement) -> dict[str, Any]:
    """Return what `mtdoa estimate --json` prints. Unlike the service, it gives a guess without a source."""
    values = _EMPTY | _warning_fields(measurement.problem) | _values(measurement)
    end_ns = measurement.end_ns
    values["end_index"] = measurement.end_index
    values["time"] = _datetime(end_ns).isoformat() if end_ns else None
    return {name: values[name] for name in _FILE_KEYS}


def _warning_fields(warning: CodedWarning | None) -> dict[str, list[str]]:
    return {"warning_codes": [warning[0]], "warnings": [warning[1]]} if warning else {}


def _datetime(time_ns: int) -> datetime:
    return datetime.fromtimestamp(time_ns / 1e9, UTC)


def microseconds(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1)


def _null(description: str) -> Any:
    return Field(default=None, description=description)


class Window(BaseModel):
    """Which data a response describes."""

    stream: str
    state: State
    end_index: int | None = _null("One past the newest snapshot used.")
    time: datetime | None = _null("The window's end, by the sender's clock or else on arrival.")
    age_s: float | None = _null("Time since the newest snapshot used arrived.")

    @classmethod
    def of(cls, report: StreamReport, now: float) -> Self:
        values: dict[str, Any] = {"stream": report.name, "state": report.state(now)}
        if measurement := report.measurement:
            values["end_index"] = measurement.end_index
            values["time"] = _datetime(measurement.end_ns or 0)
            values["age_s"] = report.age_s(now)
        if measurement and measurement.analysis:
            return cls(**values, **cls._content(measurement.analysis, measurement))
        return cls(**values, **cls._excuse(report))

    @staticmethod
    def _content(analysis: "dsp.Analysis", measurement: Measurement) -> dict[str, Any]:
        raise NotImplementedError

    @staticmethod
    def _excuse(report: StreamReport) -> dict[str, Any]:
        """Return what to say in place of the content, when there is no result."""
        return {}


def _declaration(name: str) -> tuple[Any, Any]:
    if name in CONTEXT:
        return CONTEXT[name][0] | None, _null(CONTEXT[name][1].description)
    kind, empty = TYPES[name], _EMPTY[name]
    return kind | None if empty is None else kind, Field(empty, description=FIELDS[name].description)


_AOA_FIELDS: Any = {name: _declaration(name) for name in (*FIELDS, *CONTEXT)} | {
    "method": (str, Field(description=FIELDS["method"].description))  # The settings always give one.
}
_AoaFields: Any = create_model("_AoaFields", __base__=Window, **_AOA_FIELDS)


class Aoa(_AoaFields):
    """A stream's current estimate. Angles are null in `warming_up` and `no_signal`."""

    @staticmethod
    def _content(analysis: "dsp.Analysis", measurement: Measurement) -> dict[str, Any]:
        values = _values(measurement)
        if values["detected"]:
            return values | {"plain_aoa_deg": analysis.plain_aoa_deg}
        return {name: value for name, value in values.items() if name not in _WITHHELD}

    @staticmethod
    def _excuse(report: StreamReport) -> dict[str, Any]:
        failure = (STREAM_FAILING, report.last_error) if report.failing and report.last_error else None
        cause = failure or (FROZEN_WARNING if report.frozen else None)
        problem = report.measurement.problem if report.measurement else cause
        station = report.settings.station or report.name
        context = _values(report.measurement) if report.measurement else {"station": station}
        return {"method": report.settings.method, **_warning_fields(problem), **context}


class _TransmissionHead(BaseModel):
    kind: Literal["transmission"] = "transmission"
    stream: str
    id: int = Field(description="The same in each update, and never used again in this stream.")
    active: bool = Field(description="False in its last update.")
    offset_hz: float = Field(description="Its centre, from the input's.")
    frequency_hz: float | None = Field(description="Its centre; null where the input's is unknown.")
    bandwidth_hz: float = Field(description="The width that it occupies.")
    start_s: float = Field(description="From the stream's first sample.")
    end_s: float = Field(description="Likewise. While it is active, when it was last heard.")
    start: datetime | None
    end: datetime | None


_OF_RESULT = (*_SOURCE_FIELDS, "warnings", "warning_codes", "aliases_deg", "sources")
_OF_CONTEXT = ("station", "latitude_deg", "longitude_deg", "heading_deg", "track")
_TRANSMISSION_FIELDS: Any = {name: _declaration(name) for name in (*_OF_RESULT, *_OF_CONTEXT)}
_TransmissionFields: Any = create_model("_Fields", __base__=_TransmissionHead, **_TRANSMISSION_FIELDS)


class Transmission(_TransmissionFields):
    """A transmission that a scan found, with the direction from its own cells."""

    @classmethod
    def of(cls, measurement: Measurement) -> Self:
        assert measurement.transmission
        start_ns, end_ns, values = measurement.start_ns, measurement.end_ns, _values(measurement)
        return cls(
            stream=measurement.stream,
            frequency_hz=measurement.frequency_hz,
            start=None if start_ns is None else _datetime(start_ns),
            end=None if end_ns is None else _datetime(end_ns),
            **asdict(measurement.transmission),
            **{name: values[name] for name in _TRANSMISSION_FIELDS},
        )


class Track(BaseModel):
    """A source through time, as of its stream's newest data or, once it has ended, as it was last heard."""

    id: int = Field(description="What its sources and transmissions name as their `track`.")
    stream: str
    active: bool = Field(description="False once it has been silent for `track_timeout`.")
    frequency_hz: float | None
    aoa_deg: float = Field(description="Smoothed, clockwise from boresight.")
    bearing_deg: float | None = Field(description="The compass bearing, where there is a heading.")
    rate_deg_s: float | None = Field(description="Of the bearing, or else the angle. It needs a sample rate.")
    ci95_total_deg: Interval | None = Field(description="About `aoa_deg`, with the array's model error.")
    first_heard: datetime
    last_heard: datetime

    @classmethod
    def of(cls, track: TrackReport, report: StreamReport, now: float) -> Self:
        # A worker that is out of reach cannot say that it ended.
        silent_s = track.silent_s + now - report.received_at - report.lag_s
        values = asdict(track)
        values["active"] &= silent_s <= report.settings.track_timeout
        return cls(
            **values,
            stream=report.name,
            first_heard=_datetime(track.first_ns),
            last_heard=_datetime(track.last_ns),
        )


class Band(BaseModel):
    """A scanning stream's latest power spectrum. It is empty until there is one."""

    stream: str
    state: State
    frequency_hz: float | None = _null("The input's centre, from which offsets count; 0 for real samples.")
    first_offset_hz: float | None = None
    step_hz: float | None = None
    power_db: list[float] = Field(
        default=[], description="At one sensor. White noise of unit power reads 0 dB."
    )
    time: datetime | None = _null("Its end, by the sender's clock or else on arrival.")
    time_s: float | None = _null("Its end, on the clock of a transmission's `start_s`.")

    @classmethod
    def of(cls, report: StreamReport, now: float) -> Self:
        if (band := report.band) is None:
            return cls(stream=report.name, state=report.state(now))
        return cls(
            stream=report.name,
            state=report.state(now),
            frequency_hz=band.frequency_hz,
            first_offset_hz=band.first_offset_hz,
            step_hz=band.step_hz,
            power_db=band.power_db.round(1).tolist(),
            time=_datetime(band.end_ns or 0),
            time_s=band.end_s,
        )


class Message(NamedTuple):
    """An event turned into JSON once, for the events, the history and the PUB socket."""

    stream: str
    time_us: int
    json: bytes
    kind: Kind = "estimate"
    is_final: bool = True  # No later message takes its place, so the history keeps it.

    @classmethod
    def of(cls, report: StreamReport, now: float) -> Self:
        aoa = Aoa.of(report, now)
        return cls(report.name, microseconds(aoa.time or _EPOCH), aoa.model_dump_json().encode())

    @classmethod
    def of_transmission(cls, measurement: Measurement) -> Self:
        found = Transmission.of(measurement)
        json = found.model_dump_json().encode()
        return cls(found.stream, microseconds(found.end or _EPOCH), json, found.kind, not found.active)


class Spectrum(Window):
    """The weighted and unweighted spatial spectra, each 0 dB at its peak. Empty without enough data."""

    angles_deg: list[float] = []
    mt_db: list[float | None] = []
    plain_db: list[float | None] = []

    @staticmethod
    def _content(analysis: "dsp.Analysis", measurement: Measurement) -> dict[str, Any]:
        spectrum = analysis.spectrum()
        return {name: getattr(spectrum, name).tolist() for name in ("angles_deg", "mt_db", "plain_db")}


class OmegaPoint(BaseModel):
    omega: float | None = _null("Null for no weighting.")
    aoa_deg: float | None
    mse_deg2: float | None
    effective_snapshots: float | None
    eligible: bool = Field(description="Whether the guards allowed this width to be chosen.")


class OmegaCurve(Window):
    """The empirical MSE at each candidate ω. Empty until there is enough data."""

    omega: float | None = _null("The chosen width; null for no weighting.")
    points: list[OmegaPoint] = []

    @staticmethod
    def _content(analysis: "dsp.Analysis", measurement: Measurement) -> dict[str, Any]:
        points = [OmegaPoint.model_validate(point, from_attributes=True) for point in analysis.omega_curve]
        return {"omega": analysis.result.omega, "points": points}


class StreamStatus(BaseModel):
    name: str
    state: State
    settings: StreamSettings
    sensors: int | None
    window: int | None = _null("The window in force, in snapshots.")
    sample_rate_hz: float | None = _null("As the sender states it.")
    frequency_hz: float | None = _null("As the sender states it.")
    input_rate_hz: float = Field(description="Snapshots received a second, measured over the last second.")
    load: float = Field(description="The share of one core that this stream takes.")
    last_error: str | None
    counters: Counters
    band_hz: tuple[float, float] | None = _null("The band in force, as offsets for complex samples.")
    missed_tracks: int = Field(0, description="Times that a source got no track, for want of `max_tracks`.")
    calibration_age_s: float | None = _null("Since the calibration in use was made, by this machine's date.")

    @classmethod
    def of(cls, report: StreamReport, now: float) -> Self:
        values = {field.name: getattr(report, field.name) for field in dataclasses.fields(report)}
        return cls(**values, state=report.state(now), calibration_age_s=_calibration_age_s(report))


def _calibration_age_s(report: StreamReport) -> float | None:
    """Return None if it is undated, or if the clock has not yet been set and so puts it in the future."""
    calibration = report.settings.calibration
    if not (
        made := calibration and calibration.nearest(report.settings.channel_hz(report.frequency_hz)).time
    ):
        return None
    age_s = (datetime.now(UTC) - made.replace(tzinfo=made.tzinfo or UTC)).total_seconds()
    return age_s if age_s >= 0 else None
