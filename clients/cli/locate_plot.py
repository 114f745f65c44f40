"""The picture of fixes: a plan of the stations and their bearings, and the best fix from close up."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from service.locating.fix import Fix, FixBearing, FlatFix
from service.locating.geo_formats import title
from service.locating.geodesy import Position, flattened, outline
from service.printable import printable

INCHES, DPI = (12, 6.6), 110
LINES = 150  # For each fix. More would hide the picture.

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#aa4499", "#e69f00", "#56b4e9")
_REJECTED = "#999999"
_NAMED = 12  # Stations, and fixes in the legend.


def draw(path: Path, fixes: Sequence[Fix], bearings: Sequence[FixBearing], is_flat: bool) -> None:
    placed = {fix.id: position for fix in fixes if (position := _position(fix))}
    best = max(fixes, key=lambda fix: (fix.id in placed, fix.bearings_used))
    positions = [*(each.bearing.position for each in bearings), *placed.values()]
    centre = placed.get(best.id) or positions[0]
    if is_flat:
        points, turns = np.array(positions) @ [1, 1j], np.zeros(len(positions))
    else:
        points, turns = flattened(centre, positions)
    extent = max(np.ptp(points.real), np.ptp(points.imag)) or 1000.0
    ends = dict(zip(placed, zip(points[len(bearings) :], turns[len(bearings) :], strict=True), strict=True))
    colours = {fix.id: _COLOURS[at % len(_COLOURS)] for at, fix in enumerate(fixes)}

    origins = points[: len(bearings)]
    pointing = np.exp(
        1j * np.radians([each.bearing.bearing_deg for each in bearings] + turns[: len(origins)])
    )
    rays = np.column_stack([origins, origins + 3 * extent * pointing])
    shades = [colours[each.fix] if each.used else _REJECTED for each in bearings]
    rings = {
        fix.id: ends[fix.id][0] + outline(**dict(fix.ellipse95)) * np.exp(1j * np.radians(ends[fix.id][1]))
        for fix in fixes
        if fix.ellipse95
    }

    figure = Figure(figsize=INCHES, layout="constrained")
    views = {"Stations and bearings": np.concatenate([points, *rings.values()])}
    if best.id in rings:
        views[f"{title(best)}, close up"] = ends[best.id][0] + 2.5 * (rings[best.id] - ends[best.id][0])
    for at, (name, shown) in enumerate(views.items()):
        axes = figure.add_subplot(1, len(views), at + 1, title=name)
        alpha = float(np.clip(3 / np.sqrt(len(rays)), 0.2, 0.8))
        segments = list(np.stack([rays.imag, rays.real], axis=-1))
        axes.add_collection(LineCollection(segments, colors=shades, linewidths=0.7, alpha=alpha))
        axes.plot(origins.imag, origins.real, "k^", markersize=4)
        for number, ring in rings.items():
            axes.fill(ring.imag, ring.real, facecolor=(colours[number], 0.3), edgecolor="black", zorder=3)
            axes.plot(ends[number][0].imag, ends[number][0].real, "k+", markersize=9, zorder=4)
        _frame(axes, shown, extent)
        origin = "" if is_flat else f" of {centre[0]:.5f}, {centre[1]:.5f}"
        axes.set(xlabel=f"metres east{origin}", ylabel="metres north")
    names = {each.bearing.station: point for each, point in zip(bearings, origins, strict=True)}
    for name, point in names.items() if len(names) <= _NAMED else ():
        place = point.imag, point.real
        figure.axes[0].annotate(
            printable(name)[:30], place, (5, -13), textcoords="offset points", parse_math=False
        )
    keys = {_label(fix): colours[fix.id] for fix in fixes[:_NAMED]}
    keys |= {"rejected bearings": _REJECTED} if _REJECTED in shades else {}
    handles = [Line2D([], [], color=colour) for colour in keys.values()]
    figure.legend(handles, keys, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=DPI)


def _position(fix: Fix) -> Position | None:
    north, east = (
        (fix.north_m, fix.east_m) if isinstance(fix, FlatFix) else (fix.latitude_deg, fix.longitude_deg)
    )
    return None if north is None or east is None else (north, east)


def _frame(axes: Axes, points: np.ndarray, extent: float) -> None:
    half = 0.6 * (max(np.ptp(points.real), np.ptp(points.imag)) or extent)
    east, north = ((each.min() + each.max()) / 2 for each in (points.imag, points.real))
    axes.set(xlim=(east - half, east + half), ylim=(north - half, north + half), aspect="equal")
    axes.locator_params(nbins=6)
    axes.grid(alpha=0.25)


def _label(fix: Fix) -> str:
    ellipse, codes = fix.ellipse95, ", ".join(fix.warning_codes)
    sizes = ellipse and [f"{each:.{0 if each >= 10 else 2}f}" for each in (ellipse.major_m, ellipse.minor_m)]
    size = f"95% within ±{sizes[0]} by ±{sizes[1]} m" if sizes else "no position"
    return f"{title(fix)}: {size}" + (codes and f" ({codes})")
