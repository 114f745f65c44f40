"""A measurement in the two forms that KrakenSDR's map tools poll. Neither adds the heading to the angle."""

import html
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from xml.etree import ElementTree

import numpy as np
from msgspec.structs import replace

from service.pipeline.measurement import Measurement, Station
from service.pipeline.warning_codes import CLIPPING
from service.runtime.reports import StreamReport
from service.settings import StreamSettings

_HALF_CONFIDENCE_DEG = 10.0  # DF-Aggregator ignores a confidence under 10, which this puts at ±30°.
_MIN_SNR_DB, _MAX_SNR_DB = -90.0, 200.0  # So that a source's power is always above that of none.
_NO_POWER_DB = -100  # What the line says for no source. The XML's power counts from here.
_ARRAYS = {"ula": "ULA", "uca": "UCA", "planar": "Custom"}
_ANTICLOCKWISE_DEG = (180 - np.arange(360)) % 360 - 180  # Our angle for each of the tools' 0 to 359.


def confidence(ci95_total_deg: tuple[float, float] | None) -> int:
    """Return 1 to 99, falling as the interval widens; 50 for a method that has none."""
    if ci95_total_deg is None:
        return 50
    half_width = (ci95_total_deg[1] - ci95_total_deg[0]) / 2
    return round(max(1.0, 99 / (1 + (half_width / _HALF_CONFIDENCE_DEG) ** 2)))


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Every field is a number even with nothing to report, since a tool gives up on what it cannot parse."""

    station: Station
    array: str
    time_ms: int
    frequency_hz: float
    angle_deg: float = 0.0
    confidence: int = 0
    snr_db: float = 0.0
    age_ms: int = 0
    processing_ms: int = 0
    sources: int = 0
    clipping: bool = False
    spectrum_db: tuple[float, ...] = (0.0,) * 360

    @classmethod
    def of(
        cls,
        name: str,
        settings: StreamSettings,
        report: StreamReport | None,
        spectrum: bool,
        measurement: Measurement | None = None,
    ) -> Self:
        """`settings` stand in for a stream with no report yet. By default it reads the stream's estimate."""
        now, settings = time.monotonic(), report.settings if report else settings
        measurement = measurement or (report.direction(now) if report else None)
        if not (report and measurement and measurement.analysis and (result := measurement.result)):
            return cls(
                station=(report and report.station) or _unmeasured(name, settings),
                array=settings.array,
                time_ms=time.time_ns() // 10**6,
                frequency_hz=settings.channel_hz(report.frequency_hz if report else None) or 0.0,
            )
        levels = measurement.analysis.spectrum(_ANTICLOCKWISE_DEG).mt_db if spectrum else np.zeros(360)
        station = measurement.station
        if measurement.origin and station.latitude_deg is not None:
            station = replace(
                station, latitude_deg=measurement.origin[0], longitude_deg=measurement.origin[1]
            )
        return cls(
            station=station,
            array=settings.array,
            time_ms=(measurement.end_ns or 0) // 10**6,
            frequency_hz=measurement.frequency_hz or 0.0,
            angle_deg=result.aoa_deg,
            confidence=0 if _is_adrift(measurement, settings) else confidence(result.ci95_total_deg),
            snr_db=min(max(_MIN_SNR_DB, result.snr_db or 0.0), _MAX_SNR_DB),
            age_ms=round(report.age_s(now) * 1e3),
            processing_ms=round(report.latency_s * 1e3),
            sources=len(result.sources),
            clipping=CLIPPING in result.warning_codes,
            spectrum_db=tuple((levels - levels.min()).tolist()),
        )

    def xml(self) -> bytes:
        latitude, longitude, heading = self._place()
        fields = {
            "STATION_ID": self.station.name,
            "TIME": self.time_ms,
            "GPS_TIME": 0,
            "FREQUENCY": round(self.frequency_hz / 1e6, 6),
            "LOCATION": {"LATITUDE": latitude, "LONGITUDE": longitude, "HEADING": heading, "SPEED": 0},
            "DOA": f"{round(-self.angle_deg, 2) % 360:g}",
            "PWR": f"{self.snr_db - _NO_POWER_DB if self.confidence else 0:.1f}",
            "CONF": self.confidence,
            "LATENCY": self.age_ms,
            "PROCESSING_TIME": self.processing_ms,
            "ADC_OVERDRIVE": int(self.clipping),
            "NUM_CORRELATED_SOURCES": self.sources,
            "SNR_DB": f"{self.snr_db:.1f}",
        }
        return bytes(ElementTree.tostring(_element("DATA", fields), encoding="utf-8"))

    def line(self) -> str:
        latitude, longitude, heading = self._place()
        fields = [
            self.time_ms,
            round(self.angle_deg) % 360,
            self.confidence,
            f"{self.snr_db if self.confidence else _NO_POWER_DB:.1f}",
            round(self.frequency_hz),
            _ARRAYS[self.array],
            self.age_ms,
            html.escape(self.station.name, quote=False).replace(",", "&#44;"),
            latitude,
            longitude,
            heading,
            heading,
            "GPS",
            *"RRRR",
            *(f"{level:.2f}" for level in self.spectrum_db),
        ]
        return ", ".join(map(str, fields)) + "\n"

    def _place(self) -> tuple[float, float, float]:
        station = self.station
        return station.latitude_deg or 0.0, station.longitude_deg or 0.0, (station.heading_deg or 0.0) % 360


def _unmeasured(name: str, settings: StreamSettings) -> Station:
    station = Station.of(name, settings)
    return replace(station, latitude_deg=None, longitude_deg=None) if settings.gpsd else station


def _is_adrift(measurement: Measurement, settings: StreamSettings) -> bool:
    """Whether gpsd withholds a part of the pose. The tools would take the 0 that stands for it as true."""
    station = measurement.station
    return bool(settings.gpsd) and None in (measurement.origin, station.latitude_deg, station.heading_deg)


def _element(tag: str, content: Any) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    if isinstance(content, Mapping):
        element.extend([_element(*child) for child in content.items()])
    else:
        element.text = str(content)
    return element
