"""Which channel each sensor is really on. Only the way that wavefronts change with the angle can tell."""

import itertools

import numpy as np

from dsp._calibration.matrix import Rows, fit_gains, misfits

_CLEARLY = 0.4  # Of the misfit in the given order. Another order must leave less than this.
_CLIMBS = 3  # The best starts from which pairs are swapped.
_MOST_SWAPPED = 16  # Sensors. On a larger array only turned and mirrored orders are tried, for speed.


def find_order(fronts: Rows, waves: list[Rows]) -> list[int]:
    """The channel of each sensor. `waves` are the wavefronts to expect, under each guess at the coupling."""

    def misfit(order: list[int]) -> float:
        """The share of the power that plain gains leave, if each sensor's wave is turned to fit."""
        products = [fronts[:, order] * each.conj() / np.linalg.norm(each, axis=1)[:, None] for each in waves]
        levelled = [each / (np.linalg.norm(each, axis=0) + 1e-300) for each in products]
        return min(1 - np.linalg.eigvalsh(each.T @ each.conj())[-1] / len(order) for each in levelled)

    def climbed(order: list[int]) -> list[int]:
        while len(order) <= _MOST_SWAPPED:
            best = min((_swapped(order, *pair) for pair in itertools.combinations(given, 2)), key=misfit)
            if misfit(best) >= misfit(order):
                break
            order = best
        return order

    def typical(order: list[int]) -> float:
        heard = fronts[:, order]
        return min(float(np.median(misfits(heard, each * fit_gains(heard, each)))) for each in waves)

    given = list(range(fronts.shape[1]))
    turned = [order[k:] + order[:k] for order in (given, given[::-1]) for k in given]
    best = min(map(climbed, sorted(turned, key=misfit)[:_CLIMBS]), key=misfit)
    return best if typical(best) < _CLEARLY * typical(given) else given


def _swapped(order: list[int], first: int, second: int) -> list[int]:
    other = order.copy()
    other[first], other[second] = order[second], order[first]
    return other
