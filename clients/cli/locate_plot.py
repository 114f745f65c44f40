"""The picture of fixes: a plan of the stations and their bearings, and the best fix from close up."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dsp._fixes.location import Location
from service.locating.geo_formats import title
from service.locating.geodesy import flattened, outline
from service.printable import printable

if TYPE_CHECKING:
    from clients.cli.locate_survey import Survey

INCHES, DPI = (12, 6.6), 110

_LINES = 150  # For each fix. More would hide the picture.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#aa4499", "#e69f00", "#56b4e9")
_REJECTED = "#999999"
_NAMED = 12  # Stations.


class Drawn(NamedTuple):
    """A fix. Points are north + i·east in its location's plane, which `shift` and `turn` lay on the plan."""

    title: str
    location: Location
    origins: np.ndarray
    """These two are on the plan already."""
    bearings_deg: np.ndarray
    used: np.ndarray
    shift: complex = 0
    turn: complex = 1

    def on_plan(self, points: np.ndarray) -> np.ndarray:
        return self.shift + self.turn * points


def of_survey(survey: "Survey") -> Figure:
    weighed = [each for locator in survey.locators for each in locator.bearings(_LINES)]
    solved = {number: each for locator in survey.locators for number, each in locator.solved().items()}
    fixes = sorted(survey.fixes, key=lambda fix: (not fix.ellipse95, -fix.bearings_used))
    centre = solved[fixes[0].id].position or weighed[0].bearing.position

    def flat(positions: Sequence[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray]:
        if survey.table.is_flat:
            return np.array(positions) @ [1, 1j], np.zeros(len(positions))
        return flattened(centre, positions)

    origins, turns = flat([each.bearing.position for each in weighed])
    numbers, used = np.array([each.fix for each in weighed]), np.array([each.used for each in weighed])
    bearings_deg, drawn = turns + [each.bearing.bearing_deg for each in weighed], []
    for fix in fixes:
        own, [[shift], [turn_deg]] = numbers == fix.id, flat([solved[fix.id].centre or (0, 0)])
        lines = origins[own], bearings_deg[own], used[own]
        drawn.append(
            Drawn(title(fix), solved[fix.id].location, *lines, shift, np.exp(1j * np.radians(turn_deg)))
        )
    names = {each.bearing.station: point for each, point in zip(weighed, origins, strict=True)}
    origin = "" if survey.table.is_flat else f" of {centre[0]:.5f}, {centre[1]:.5f}"
    return draw(Figure(figsize=INCHES, layout="constrained"), drawn, names, origin)


def of_locations(figure: Figure, found: Sequence[Location]) -> Figure:
    drawn, unused = [], ~np.any([each.used for each in found], axis=0)
    for number, each in enumerate(found, 1):
        assert each._lines
        shown = np.flatnonzero(each.used | (unused & (number == 1)))
        lines = each._lines.only(shown := shown[:: len(shown) // _LINES + 1])
        drawn.append(Drawn(f"Fix {number}", each, lines.origin, np.degrees(lines.bearing), each.used[shown]))
    return draw(figure, drawn, {})


def draw(figure: Figure, fixes: Sequence[Drawn], stations: Mapping[str, complex], origin: str = "") -> Figure:
    """The first fix is shown close up."""
    origins = np.concatenate([each.origins for each in fixes])
    colours = [_COLOURS[at % len(_COLOURS)] for at in range(len(fixes))]
    rings = {at: _ring(each) for at, each in enumerate(fixes) if each.location.ellipse95}
    in_full = len(fixes) if len(fixes) <= len(_COLOURS) else 1  # Of many, the others are only crosses.
    heats = {at: heat for at, each in enumerate(fixes[:in_full]) if (heat := each.location.heat_map())}
    cells = {at: fixes[at].on_plan(heat.north_m + 1j * heat.east_m) for at, heat in heats.items()}
    likely = [cells[0][heats[0].levels() < 0.95]] if 0 in heats else []
    # A very long ellipse would shrink the rest to a dot, so only the first must be in view whole.
    whole = np.concatenate(
        [origins, [ring[:-1].mean() for ring in rings.values()], rings.get(0, []), *likely]
    )
    extent = max(np.ptp(whole.real), np.ptp(whole.imag)) or 1000.0

    pointing = np.exp(1j * np.radians(np.concatenate([each.bearings_deg for each in fixes[:in_full]])))
    rays = origins[: len(pointing), None] + np.outer(pointing, [0, 3 * extent])
    shades = [
        colours[at] if used else _REJECTED for at, each in enumerate(fixes[:in_full]) for used in each.used
    ]
    views = {"Stations and bearings": whole}
    if 0 in rings:
        views[f"{fixes[0].title}, close up"] = 1.5 * rings[0] - 0.5 * rings[0][:-1].mean()
    for place, (name, shown) in enumerate(views.items()):
        axes = figure.add_subplot(1, len(views), place + 1, title=name)
        for at, heat in heats.items():
            fading = LinearSegmentedColormap.from_list("", [(colours[at], 0.85), (colours[at], 0.08)])
            levels = [0, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99]
            axes.contourf(cells[at].imag, cells[at].real, heat.levels(), levels, cmap=fading)
        alpha = float(np.clip(3 / np.sqrt(len(rays)), 0.2, 0.8))
        segments = list(np.stack([rays.imag, rays.real], axis=-1))
        axes.add_collection(LineCollection(segments, colors=shades, linewidths=0.7, alpha=alpha))
        axes.plot(origins.imag, origins.real, "k^", markersize=4)
        for at, ring in rings.items():
            axes.plot(ring.imag, ring.real, "k", linewidth=int(at < in_full))
            axes.plot(ring[:-1].mean().imag, ring[:-1].mean().real, "k+", markersize=9)
        _frame(axes, shown, extent)
        axes.set(xlabel=f"metres east{origin}", ylabel="metres north")
    for name, point in stations.items() if len(stations) <= _NAMED else ():
        at_point = point.imag, point.real
        figure.axes[0].annotate(
            printable(name)[:30], at_point, (5, -13), textcoords="offset points", parse_math=False
        )
    keys = {_label(each): colour for each, colour in zip(fixes[:in_full], colours, strict=False)}
    keys |= {"rejected bearings": _REJECTED} if _REJECTED in shades else {}
    handles = [Line2D([], [], color=colour) for colour in keys.values()]
    if others := len(fixes) - in_full:
        keys[f"{others} other fixes"] = "k"
        handles.append(Line2D([], [], color="k", marker="+", linestyle=""))
    heading = "The darker the shade, the likelier the place. The ellipse holds 95%." if heats else None
    figure.legend(handles, keys, loc="outside lower center", ncols=2, frameon=False, title=heading)
    return figure


def _ring(fix: Drawn) -> np.ndarray:
    found = fix.location
    return fix.on_plan(complex(found.north_m, found.east_m) + outline(*(found.ellipse95 or (0, 0, 0))))


def _frame(axes: Axes, points: np.ndarray, extent: float) -> None:
    half = 0.6 * (max(np.ptp(points.real), np.ptp(points.imag)) or extent)
    east, north = ((each.min() + each.max()) / 2 for each in (points.imag, points.real))
    axes.set(xlim=(east - half, east + half), ylim=(north - half, north + half), aspect="equal")
    axes.locator_params(nbins=6)
    axes.grid(alpha=0.25)


def _label(fix: Drawn) -> str:
    axes, codes = fix.location.ellipse95, ", ".join(fix.location.warning_codes)
    sizes = axes and [f"{each:.{0 if each >= 10 else 2}f}" for each in axes[:2]]
    size = f"95% within ±{sizes[0]} by ±{sizes[1]} m" if sizes else "no position"
    return f"{fix.title}: {size}" + (codes and f" ({codes})")
