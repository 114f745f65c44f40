"""Drawing a figure of the study."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from clients.study.problems import OURS, Problem
from clients.study.trials import ASYMPTOTIC, REPORTED, SNR, Panel

_STYLES: dict[str, dict[str, Any]] = {
    ASYMPTOTIC: {"color": "black", "linestyle": "--", "zorder": 4},
    REPORTED: {"color": "#d55e00", "linestyle": "none", "marker": "x", "markersize": 7, "zorder": 5},
    OURS: {"color": "#d55e00", "marker": "o", "linewidth": 2.2, "zorder": 3},
    "GQMLE": {"color": "#0072b2", "marker": "s"},
    "MT-refined": {"color": "#e69f00", "marker": "D"},
    "MT-MUSIC": {"color": "#56b4e9", "marker": "v"},
    "SGN-MUSIC": {"color": "#cc79a7", "marker": "^"},
    "Tyler-MUSIC": {"color": "#009e73", "marker": "<"},
    "Tukey": {"color": "#009e73", "marker": "<"},
    "MLE": {"color": "#777777", "marker": "*"},
}
_OFF_SCALE = 1e6  # Least squares in t noise is so far off that it would flatten every other curve.


def draw(problem: Problem, panels: list[Panel], trials: int, path: Path) -> None:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    figure.suptitle(f"{problem.title} in {problem.noise_name}, {trials} trials a point")
    for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
        for name, mse in panel.mse.items():
            off_scale = min(mse) > _OFF_SCALE * max(panel.mse[REPORTED])
            errors = np.full(len(mse), np.nan) if off_scale else np.power(mse, problem.error_exponent)
            label = f"{name} (above the chart)" if off_scale else name
            axes.plot(
                panel.values, errors, label=label, **{"linewidth": 1.1, "markersize": 4, **_STYLES[name]}
            )
        axes.set(title=panel.title, xlabel=panel.variable, yscale="log")
        low, high = axes.get_ylim()
        logarithmic: list[tuple[Axis, tuple[int, ...]]] = [
            (axes.yaxis, (1, 2, 5) if high < 300 * low else (1,))
        ]
        if panel.variable != SNR:
            axes.set_xscale("log")
            logarithmic.append((axes.xaxis, (1, 3)))
        for axis, ticks in logarithmic:
            axis.set_major_locator(LogLocator(subs=ticks))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel(problem.error_name)
    figure.legend(
        *figure.axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(path, dpi=90)
