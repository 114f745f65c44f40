"""The picture of a calibration: the angle's error before it, and after it at angles that it has not seen."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import dsp

INCHES, DPI = (9, 5.5), 110

_BEFORE, _AFTER, _LEFT_OUT = "#777777", "#0072b2", "#d55e00"


def draw(path: Path, fitted: dsp.FittedArray) -> None:
    report, chosen = fitted.report, "gains" if fitted.responses[0].coupling is None else "matrix"
    figure = Figure(figsize=INCHES, layout="constrained")
    before, after = figure.subplots(2, 1, sharex=True)
    for axes, errors, kind, colour, title in (
        (before, report.before_deg, "none", _BEFORE, "With no calibration"),
        (after, report.after_deg, chosen, _AFTER, "Calibrated from the other sectors"),
    ):
        used, size = report.is_used, 6 if len(errors) <= 36 else 3
        axes.axhline(0, color="black", linewidth=0.6)
        axes.plot(report.aoa_deg[used], errors[used], "o", color=colour, markersize=size)
        reach = 1.15 * max(np.nanmax(abs(errors[used]), initial=0.5), 0.5)
        if (wild := ~used & np.isfinite(errors)).any():
            shown = np.clip(errors[wild], -0.96 * reach, 0.96 * reach)
            axes.plot(report.aoa_deg[wild], shown, "x", color=_LEFT_OUT, label="Wild, and not used")
        known = (
            f"{report.rms_deg[kind]:.2f}° RMS over the sectors"
            if kind in report.rms_deg
            else "one angle cannot tell"
        )
        axes.set(title=f"{title}: {known}", ylabel="Error, degrees", ylim=(-reach, reach))
        axes.grid(alpha=0.25)
    after.set(xlabel="True angle, degrees", xlim=(-185, 185), xticks=range(-180, 181, 45))
    if before.get_legend_handles_labels()[0]:
        figure.legend(*before.get_legend_handles_labels(), loc="outside lower right", frameon=False)
    figure.savefig(path, dpi=DPI)
