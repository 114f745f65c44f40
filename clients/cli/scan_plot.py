"""The picture of a scan: each transmission in the colour of its direction, over a grey spectrogram."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.projections import PolarAxes

from service.block import Block
from service.printable import printable
from service.settings import StreamSettings

INCHES, DPI = (12, 7), 110

_FRAME = 512  # Samples in a transform: about one bin for each pixel of height.
_COLUMNS = 1024  # When they are full, neighbours are joined, so that memory stays the same.
_LABELLED = 30  # The longest transmissions get their angle in figures. More would hide the picture.
_COLOURS = colormaps["hsv"]  # Cyclic, and nowhere grey.


class Found(NamedTuple):
    """What the picture needs of a transmission."""

    start_s: float
    end_s: float
    offset_hz: float
    bandwidth_hz: float
    aoa_deg: float
    warning_codes: list[str]


class Spectrogram:
    """The mean power of the scanned channels, against time and the offset from the centre."""

    def __init__(self, rate_hz: float, settings: StreamSettings) -> None:
        self._settings, self._rate_hz = settings, rate_hz
        self.offsets_hz = np.fft.fftshift(np.fft.fftfreq(_FRAME, 1 / self._rate_hz))
        self.is_real, self.end_s = False, 0.0
        self.column_s = _FRAME / self._rate_hz
        self.centres_hz: set[float | None] = set()
        self._sums, self._counts = np.zeros((_COLUMNS, _FRAME)), np.zeros(_COLUMNS)

    def add(self, block: Block, start_s: float) -> None:
        rate_hz, settings = block.sample_rate_hz or self._rate_hz, self._settings
        samples = block.samples[:, settings.channels_among(block.samples.shape[1]) or slice(None)]
        self.is_real, self.end_s = samples.dtype.kind != "c", start_s + len(samples) / rate_hz
        if len(self.centres_hz) < 2:
            self.centres_hz.add(0.0 if self.is_real else block.frequency_hz or settings.frequency_hz)
        while self.end_s >= _COLUMNS * self.column_s:
            self.column_s *= 2
            for each in (self._sums, self._counts):
                each[: _COLUMNS // 2], each[_COLUMNS // 2 :] = each[::2] + each[1::2], 0
        count = len(samples) // _FRAME
        frames = samples[: count * _FRAME].T.reshape(samples.shape[1], count, _FRAME)
        with np.errstate(all="ignore"):  # Frames with invalid samples are left out below.
            cells = np.fft.fft((frames.conj() if settings.conjugate else frames) * np.hanning(_FRAME))
            power = np.fft.fftshift((cells.real**2 + cells.imag**2).mean(axis=0), axes=1)
        if rate_hz != self._rate_hz:
            bins = np.rint(self.offsets_hz / rate_hz * _FRAME).astype(int) + _FRAME // 2
            power = power[:, bins.clip(0, _FRAME - 1)] * ((bins >= 0) & (bins < _FRAME))
        valid = np.flatnonzero(np.isfinite(power).all(axis=1))
        columns = ((start_s + (valid + 0.5) * _FRAME / rate_hz) / self.column_s).astype(int)
        np.add.at(self._sums, columns, power[valid])
        np.add.at(self._counts, columns, 1)

    def power_db(self) -> np.ma.MaskedArray:
        """Return (bins, columns), masked where there was nothing to hear."""
        return 10 * np.ma.log10(self._sums.T / np.maximum(self._counts, 1))


def draw(
    figure: Figure, title: str, spectrogram: Spectrogram, found: Sequence[Found], heading_deg: float | None
) -> Figure:
    grid = figure.add_gridspec(1, 2, width_ratios=(6, 1))
    axes = figure.add_subplot(grid[0])
    axes.set_title(printable(title), parse_math=False)
    (centre_hz,) = spectrogram.centres_hz if len(spectrogram.centres_hz) == 1 else (None,)
    unit_hz, unit = (1e6, "MHz") if (centre_hz or 0) >= 1e6 else (1e3, "kHz")
    label = "offset from the centre" if centre_hz is None else "frequency"
    axes.set(xlabel="seconds", ylabel=f"{label}, {unit}")
    axes.ticklabel_format(useOffset=False)
    _background(axes, spectrogram, (spectrogram.offsets_hz + (centre_hz or 0)) / unit_hz)

    boxes, colours, faces, styles = [], [], [], []
    for rank, each in enumerate(sorted(found, key=lambda each: each.start_s - each.end_s)):
        low, high = (
            ((centre_hz or 0) + each.offset_hz + side * each.bandwidth_hz / 2) / unit_hz for side in (-1, 1)
        )
        boxes.append([(each.start_s, low), (each.end_s, low), (each.end_s, high), (each.start_s, high)])
        turn = (each.aoa_deg + (heading_deg or 0)) % 360
        colours.append(_COLOURS(turn / 360))
        faces.append((*colours[-1][:3], 0.2 if each.warning_codes else 0.55))
        styles.append("dashed" if each.warning_codes else "solid")
        if rank < _LABELLED:
            text = f"{round(each.aoa_deg):+}°" if heading_deg is None else f"{round(turn) % 360}°"
            text += "?" if each.warning_codes else ""
            backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
            axes.annotate(
                text, (each.start_s, (low + high) / 2), (4, 0), textcoords="offset points", va="center",
                fontsize=8, bbox=backing,
            )  # fmt: skip
    # The edge keeps the briefest and the narrowest in sight.
    axes.add_collection(
        PolyCollection(
            boxes, facecolors=faces, edgecolors=colours, linewidths=1.5, linestyles=styles or "solid"
        )
    )
    if "dashed" in styles:
        axes.set_xlabel("seconds\nA dashed outline marks a warning: its direction may be wrong.")
    key = figure.add_subplot(grid[1], projection="polar")
    assert isinstance(key, PolarAxes)
    _key(key, is_compass=heading_deg is not None)
    return figure


def _background(axes: Axes, spectrogram: Spectrogram, frequencies: np.ndarray) -> None:
    power_db, half_bin = spectrogram.power_db(), (frequencies[1] - frequencies[0]) / 2
    floor_db, top_db = np.percentile(power_db.compressed(), (10, 99.9)) if power_db.count() else (0, 0)
    bottom, top = frequencies[0] - half_bin, frequencies[-1] + half_bin
    axes.imshow(
        power_db,
        cmap="gray",
        vmin=floor_db - 3,
        vmax=max(top_db, floor_db + 20),  # Noise alone stays dark.
        origin="lower",
        aspect="auto",
        extent=(0, _COLUMNS * spectrogram.column_s, bottom, top),
    )
    axes.set(xlim=(0, spectrogram.end_s), ylim=(0 if spectrogram.is_real else bottom, top))


def _key(axes: PolarAxes, is_compass: bool) -> None:
    edges = np.linspace(0, 2 * np.pi, 181)
    axes.pcolormesh(edges, [0.6, 1], [edges[:-1]], cmap=_COLOURS, vmin=0, vmax=2 * np.pi, rasterized=True)
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    names = ["0° N", "90°", "180°", "270°"] if is_compass else ["0°", "+90°", "180°", "−90°"]
    axes.set_thetagrids([0, 90, 180, 270], names)
    axes.set(ylim=(0, 1), yticks=[], title="bearing" if is_compass else "angle from boresight")
    axes.grid(False)
