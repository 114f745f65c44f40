"""What is kept of one case, and how two runs of the same cases differ."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

_SAME_SHARE = 0.05  # Of an error or a width. A smaller change is not worth a line.


class Outcome(NamedTuple):
    scene: str
    """The cases of one scene are scored together."""
    verdict: str
    """All that is decided and not measured: the detection, the count and the warnings."""
    is_right: bool
    """Whether that is what the scene holds."""
    error: float = math.nan
    half_width: float = math.nan
    is_held: bool = True


def of_result(scene, result, truths, count=None):
    """The first source is scored against the nearest of `truths`. `count` sources should be listed."""
    verdict = f"{len(result.sources)} {' '.join(result.warning_codes)}"
    is_right = len(result.sources) == (min(len(truths), 1) if count is None else count)
    if not truths:
        return Outcome(scene, verdict, is_right)
    error = min((math.remainder(result.aoa_deg - truth, 360) for truth in truths), key=abs)
    if result.ci95_total_deg is None:
        return Outcome(scene, verdict, is_right, error)
    low, high = result.ci95_total_deg
    return Outcome(scene, verdict, is_right, error, (high - low) / 2, low <= result.aoa_deg - error <= high)


def _scores(outcomes):
    """The RMS error and the median half-width; and the counts of cases that were right, and held."""
    errors, widths = (
        [value for each in outcomes if math.isfinite(value := getattr(each, name))]
        for name in ("error", "half_width")
    )
    sizes = {"error": np.sqrt(np.mean(np.square(errors or [0]))), "width": np.median(widths or [0])}
    return sizes, {name: sum(getattr(each, f"is_{name}") for each in outcomes) for name in ("right", "held")}


def differences(old, new):
    """Return how many verdicts changed, and a line for each scene that did, the most changed first."""
    scenes = defaultdict(lambda: ([], []))
    for side, outcomes in enumerate((old, new)):
        for each in outcomes:
            scenes[each.scene][side].append(each)
    total, lines = 0, []
    for scene, (before, after) in scenes.items():
        changed = [
            (a.verdict, b.verdict) for a, b in zip(before, after, strict=False) if a.verdict != b.verdict
        ]
        total += (count := len(changed) + abs(len(before) - len(after)))
        (old_sizes, old_counts), (new_sizes, new_counts) = _scores(before), _scores(after)
        moves = {
            name: abs(math.log((new_sizes[name] + 1e-9) / (size + 1e-9))) for name, size in old_sizes.items()
        }
        said = [
            f"{name} {old_sizes[name]:.3g}→{new_sizes[name]:.3g}"
            for name in moves
            if moves[name] > _SAME_SHARE
        ]
        said += [f"{name} {n}→{new_counts[name]}" for name, n in old_counts.items() if n != new_counts[name]]
        said += [f"{len(changed)} verdicts, as '{changed[0][0]}'→'{changed[0][1]}'"] if changed else []
        if said:
            counted = count + sum(abs(new_counts[name] - n) for name, n in old_counts.items())
            size = counted / max(len(before), 1) + max(moves.values())
            lines.append((size, f"{scene} ({len(before)}): {', '.join(said)}"))
    return total, [line for _, line in sorted(lines, reverse=True)]
