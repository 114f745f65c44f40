"""The responses. Each is a pure function of reports and the time. Non-finite numbers go out as null."""

import dataclasses
from datetime import UTC, datetime
from typing import Any, Self

from pydantic import BaseModel, Field

from service.runtime.reports import Counters, State, StreamReport
from service.settings import StreamSettings

Interval = tuple[float | None, float | None]

# What would read as a direction, and so is withheld when no source is detected.
_ANGLES = frozenset(
    {"aoa_deg", "bearing_deg", "mse_deg2", "std_deg", "ci95_deg", "ci95_total_deg", "sources", "aliases_deg"}
)


def _null(description: str) -> Any:
    return Field(default=None, description=description)


class Source(BaseModel):
    aoa_deg: float
    mse_deg2: float | None
    std_deg: float | None
    ci95_deg: Interval | None


class Window(BaseModel):
    """Which data a response describes."""

    stream: str
    state: State
    end_index: int | None = _null("One past the newest snapshot used.")
    time: datetime | None = _null("The window's end, by the sender's clock or else on arrival.")
    age_s: float | None = _null("Time since the newest snapshot used arrived.")

    @classmethod
    def of(cls, report: StreamReport, now: float) -> Self:
        values: dict[str, Any] = {"stream": report.name, "state": report.state(now), **cls._content(report)}
        if estimate := report.estimate:
            values["end_index"] = estimate.end_index
            values["time"] = datetime.fromtimestamp((estimate.time_ns or 0) / 1e9, UTC)
            values["age_s"] = now - report.estimate_at
        return cls(**values)

    @staticmethod
    def _content(report: StreamReport) -> dict[str, Any]:
        return {}


class Aoa(Window):
    """A stream's current estimate. Angles are null in `warming_up` and `no_signal`."""

    aoa_deg: float | None = _null("The strongest source, clockwise from boresight.")
    bearing_deg: float | None = _null("The compass bearing, where a heading is set.")
    mse_deg2: float | None = _null("The empirical mean squared error, times `dependence`.")
    std_deg: float | None = _null("The root of `mse_deg2`.")
    ci95_deg: Interval | None = _null("The 95% interval, from noise alone.")
    ci95_total_deg: Interval | None = _null("The 95% interval, with the array's model error.")
    plain_aoa_deg: float | None = _null("The unweighted estimate on the same window.")
    dependence: float | None = _null("How much correlation between snapshots inflates the MSE.")
    omega: float | None = _null("The weighting's width, in the input's units; null for no weighting.")
    snapshots: int = 0
    effective_snapshots: float | None = None
    invalid_snapshots: int | None = _null("All-zero and non-finite snapshots, left out.")
    detected: bool = False
    fit: float | None = _null("From 0 to 1: how well the data fits the plane-wave model.")
    snr_db: float | None = None
    sources: list[Source] = []
    aliases_deg: list[float] = Field(default=[], description="Angles the array cannot tell from `aoa_deg`.")
    method: str
    warnings: list[str] = []

    @staticmethod
    def _content(report: StreamReport) -> dict[str, Any]:
        estimate = report.estimate
        if estimate is None or estimate.analysis is None:
            problem = estimate.problem if estimate else report.last_error if report.failing else None
            return {"method": report.settings.method, "warnings": [problem] if problem else []}
        result = estimate.analysis.result.to_dict()
        if estimate.state == "ok":
            return {**result, "plain_aoa_deg": estimate.analysis.plain_aoa_deg}
        return {name: value for name, value in result.items() if name not in _ANGLES}


class Spectrum(Window):
    """The weighted and unweighted spatial spectra, each 0 dB at its peak. Empty without enough data."""

    angles_deg: list[float] = []
    mt_db: list[float | None] = []
    plain_db: list[float | None] = []

    @staticmethod
    def _content(report: StreamReport) -> dict[str, Any]:
        if report.estimate is None or report.estimate.analysis is None:
            return {}
        spectrum = report.estimate.analysis.spectrum()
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
    def _content(report: StreamReport) -> dict[str, Any]:
        if report.estimate is None or (analysis := report.estimate.analysis) is None:
            return {}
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

    @classmethod
    def of(cls, report: StreamReport, now: float) -> Self:
        values = {field.name: getattr(report, field.name) for field in dataclasses.fields(report)}
        return cls(**values, state=report.state(now))
