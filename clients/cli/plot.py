"""The picture of an estimate from a file: spectrum, angle over time, and MSE against ω."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

import dsp
from service.printable import printable

INCHES, DPI = (12, 3.8), 110

_MT, _PLAIN, _OTHER, _ELEVATION = "#0072b2", "#999999", "#aa4499", "#009e73"

Point = tuple[int, tuple[dsp.Source, ...]]
"""A window's end index, and its sources."""


def file_name(path: Path) -> Path:
    """Return the name that Matplotlib would write to, or raise ValueError if it cannot."""
    if not (suffix := path.suffix[1:].lower()):
        return Path(f"{str(path).rstrip('.')}.png")
    if suffix not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path} is not the name of a picture: end it in .png, .svg or .pdf")
    return path


def blank(inches: tuple[float, float]) -> Figure:
    return Figure(figsize=inches, dpi=DPI, layout="constrained")


def draw(
    figure: Figure,
    title: str,
    analysis: dsp.Analysis,
    trace: Sequence[Point] = (),
    rate_hz: float | None = None,
) -> Figure:
    spectrum, *over_time, widths = figure.subplots(1, 3 if trace else 2)
    figure.suptitle(printable(title), parse_math=False)
    _spectrum(spectrum, analysis)
    if trace:
        _trace(over_time[0], trace, rate_hz)
    _widths(widths, analysis)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    return figure


def _spectrum(axes: Axes, analysis: dsp.Analysis) -> None:
    spectrum, result = analysis.spectrum(), analysis.result
    axes.plot(spectrum.angles_deg, spectrum.plain_db, color=_PLAIN, label="plain")
    axes.plot(spectrum.angles_deg, spectrum.mt_db, color=_MT, label="weighted")
    marks = []
    for rank, source in enumerate(result.sources):
        colour = _OTHER if rank else _MT
        marks.append(axes.axvline(source.aoa_deg, color=colour, linewidth=0.8))
        if source.ci95_total_deg:
            axes.axvspan(*source.ci95_total_deg, color=colour, alpha=0.2, linewidth=0)
    for alias in result.aliases_deg:
        axes.axvline(alias, color=_MT, linewidth=0.8, linestyle=":")
    found = f"source at {result.aoa_deg:.2f}°" if result.detected else "no source"
    axes.set(title=f"Spectrum: {found}", xlabel="angle, degrees", ylabel="dB")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -40))
    axes.legend()
    if marks:
        labels = list(map(_describe, result.sources))
        axes.figure.legend(marks, labels, loc="outside lower left", ncols=2, frameon=False)


def _describe(source: dsp.Source) -> str:
    total = source.ci95_total_deg
    parts = [
        f"{source.aoa_deg:.1f}°" + (f" ± {(total[1] - total[0]) / 2:.2f}°" if total else ""),
        source.snr_db is not None and f"{source.snr_db:z.0f} dB",
        source.bearing_deg is not None and f"bearing {source.bearing_deg:.1f}°",
        source.elevation_deg is not None and f"elevation {source.elevation_deg:.1f}°",
    ]
    return ", ".join(part for part in parts if part)


def _trace(axes: Axes, trace: Sequence[Point], rate_hz: float | None) -> None:
    heard = [(index, rank, each) for index, sources in trace for rank, each in enumerate(sources)]
    series = {
        ("angle, 95% from noise", _MT): [
            (at, each.aoa_deg, each.ci95_deg) for at, rank, each in heard if not rank
        ],
        ("other sources, total 95%", _OTHER): [
            (at, each.aoa_deg, each.ci95_total_deg) for at, rank, each in heard if rank
        ],
        ("elevation, total 95%", _ELEVATION): [
            (at, each.elevation_deg, each.elevation_ci95_total_deg)
            for at, rank, each in heard
            if not rank and each.elevation_deg is not None
        ],
    }
    for (label, colour), points in series.items():
        if points:
            rows = [(at / (rate_hz or 1), angle, *(ends or (angle, angle))) for at, angle, ends in points]
            time, angle, low, high = np.array(rows, float).T
            axes.vlines(time, low, high, color=colour, alpha=0.35)
            axes.plot(time, angle, ".", color=colour, label=label)
    axes.set(title="Angle over time", xlabel="seconds" if rate_hz else "snapshots", ylabel="degrees")
    axes.set_xlim(0, 1.03 * max(index for index, _ in trace) / (rate_hz or 1))
    axes.locator_params(axis="x", nbins=5)
    if heard:
        axes.legend(fontsize="small")


def _widths(axes: Axes, analysis: dsp.Analysis) -> None:
    curve, chosen = [point for point in analysis.omega_curve if point.mse_deg2 > 0], analysis.result.omega
    finite = [point for point in curve if math.isfinite(point.omega)]
    axes.plot([point.omega for point in finite], [point.mse_deg2 for point in finite], ".-", color=_MT)
    for point in curve[len(finite) :]:
        axes.axhline(point.mse_deg2, color=_PLAIN, label="no weighting")
    if chosen is not None and math.isfinite(chosen):
        axes.axvline(chosen, color="#d55e00", label=f"ω = {chosen:.3g}")
    axes.set(title="Empirical MSE against ω", xlabel="ω", ylabel="degrees²")
    if finite:
        axes.set(xscale="log", yscale="log")
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
