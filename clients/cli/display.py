"""Terminal output that the commands share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from rich.progress import Progress
from rich.text import Text

from clients.cli.terminal import Screen
from service.printable import printable

STATE_STYLES = {"ok": "green", "warming_up": "cyan", "waiting": "cyan", "no_signal": "yellow"}


def plain(text: object, style: str = "") -> Text:
    return Text(printable(str(text)), style)


def state_text(state: str) -> Text:
    return plain(state, STATE_STYLES.get(state, "bold red"))


def number(value: float | None, spec: str, unit: str = "") -> str:
    """Format with a `spec` such as "+.2f". A value that rounds to zero gets no minus sign."""
    sign = "+" if spec.startswith("+") else ""
    return "–" if value is None else f"{value:{sign}z{spec.removeprefix(sign)}}{unit}"


def interval(bounds: Sequence[float | None] | None) -> str:
    return "–" if bounds is None else " to ".join(number(bound, "+.2f", "°") for bound in bounds)


def elevation_text(source: dict[str, Any]) -> str:
    total = source["elevation_ci95_total_deg"]
    return f"{source['elevation_deg']:+.2f}°" + (f" ({interval(total)})" if total else "")


def source_text(source: dict[str, Any]) -> str:
    """Describe a source on one line. An older service sends fewer fields."""
    total, snr_db, bearing = (source.get(name) for name in ("ci95_total_deg", "snr_db", "bearing_deg"))
    parts = [
        f"{source['aoa_deg']:+.2f}°" + (f" ({interval(total)})" if total else ""),
        snr_db is not None and f"SNR {snr_db:z.1f} dB",
        bearing is not None and f"bearing {bearing:.2f}°",
        source.get("elevation_deg") is not None and f"elevation {elevation_text(source)}",
        source.get("track") is not None and f"track {source['track']}",
    ]
    return ", ".join(part for part in parts if part)


def further_notes(estimate: dict[str, Any]) -> list[str]:
    """Return what a row of figures has no column for: the elevation, and the other sources."""
    raised = [f"elevation {elevation_text(estimate)}"] if estimate.get("elevation_deg") is not None else []
    return raised + [f"other source {source_text(source)}" for source in estimate["sources"][1:]]


def omega_text(estimate: dict[str, Any]) -> str:
    return "∞" if estimate["omega"] is None and estimate["snapshots"] else number(estimate["omega"], ".3g")


def ruler(angle: float | None, span: float, width: int, style: str, mark: str = "●") -> Text:
    """Draw an angle on a line from -span to +span degrees."""
    cells = [Text("┼" if cell == width // 2 else "─", "bright_black") for cell in range(width)]
    if angle is not None:
        cells[min(max(round((angle + span) / (2 * span) * (width - 1)), 0), width - 1)] = Text(mark, style)
    return Text.assemble(*cells)


@contextmanager
def progress_bar(wanted: bool = True) -> Iterator[Progress]:
    """Show progress on standard error, and only on a terminal."""
    console = Screen(stderr=True)
    hidden = not (wanted and console.is_terminal)
    with Progress(console=console, transient=True, redirect_stdout=False, disable=hidden) as progress:
        yield progress


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise ValueError("drawing needs matplotlib, which is missing: pip install matplotlib")


def half_width(bounds: list[float] | None) -> float | None:
    if bounds is None or None in bounds:
        return None
    width = bounds[1] - bounds[0]
    return (width if width >= 0 else width + 360) / 2
