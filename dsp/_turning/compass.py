"""The sources' directions in the compass frame, by maximum likelihood over the segments of a turn."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.manifold import MERGED
from dsp._arrays.response import Response
from dsp._estimators.detection import faintest_second
from dsp._estimators.options import MAX_SOURCES

Angles = NDArray[np.float64]

_BY_CHANCE = 5.0  # Standard deviations of a beam's power, which noise passes in one beam in millions.
BEND = (
    0.02  # Of the strongest source's power. Its bend passes for less, and focusing on that colours the noise.
)
_ROUNDS, _SETTLED_DEG = 30, 0.02  # Sources a beam apart settle in three or four rounds.


class CompassPeak(NamedTuple):
    angle_deg: float
    power: float
    """Above the mean of what the known sources leave."""
    floor: float
    """That mean."""


class Compass:
    """Each segment's covariance, and how far the array has turned since. Angles are as they are now."""

    def __init__(
        self, response: Response, covariances: NDArray[np.complex128], turns_deg: Angles, grid_deg: Angles
    ) -> None:
        self.response, self.turns_deg, self.grid_deg, self._covariances = (
            response,
            turns_deg,
            grid_deg,
            covariances,
        )
        self.grid_waves = response.beams(grid_deg + turns_deg[:, None])
        """(segment, direction, sensor)"""
        self.strongest = self._peak([])

    def powers(self, angle_deg: float) -> NDArray[np.float64]:
        """Each segment's beam, above its mean."""
        wave = self.response.beams(angle_deg + self.turns_deg)
        beams = np.einsum("li,lij,lj->l", wave.conj(), self._covariances, wave)
        return np.asarray((beams - np.einsum("lii->l", self._covariances)).real / self.response.sensors)

    def sources(self, snapshots: float) -> list[CompassPeak]:
        """Add one at a time, and after each move them all in turn, by alternating projection."""
        found = [self.strongest]
        while len(found) < min(MAX_SOURCES, self.response.sensors - 2):
            new = self._peak(found)
            if not self._stands_out(new, snapshots):
                break
            fewer, found = found, [*found, new]
            for _ in range(_ROUNDS):
                before = [each.angle_deg for each in found]
                for k in range(len(found)):
                    found[k] = self._peak(found[:k] + found[k + 1 :])
                if np.allclose(before, [each.angle_deg for each in found], rtol=0, atol=_SETTLED_DEG):
                    break
            if not all(self._stands_out(each, snapshots) for each in found):
                return fewer
        return found

    def _stands_out(self, peak: CompassPeak, snapshots: float) -> bool:
        chance = _BY_CHANCE * peak.floor / math.sqrt(snapshots)
        first = self.strongest.power
        return peak.power > max(chance, faintest_second(first, peak.floor), BEND * first)

    def _peak(self, known: list[CompassPeak]) -> CompassPeak:
        sensors, beams, covariances = self.response.sensors, self.grid_waves, self._covariances
        floor = np.einsum("lii->", covariances).real
        if known:
            spanned = self.response.beams(np.add.outer(self.turns_deg, [each.angle_deg for each in known]))
            basis = np.linalg.qr(spanned.transpose(0, 2, 1))[0]
            beams = beams - beams @ basis.conj() @ basis.transpose(0, 2, 1)
            floor -= (basis.conj() * (covariances @ basis)).real.sum()
        sizes = np.maximum(np.einsum("lgi,lgi->lg", beams.conj(), beams).real, MERGED * sensors)
        powers = (np.einsum("lgi,lgi->lg", beams.conj() @ covariances, beams).real / sizes).sum(axis=0)
        best, floor = int(powers.argmax()), float(floor) / (sensors - len(known))
        before, height, after = powers.take([best - 1, best, best + 1], mode="wrap").tolist()
        offset = (after - before) / (2 * (2 * height - before - after) or 1)  # To the top of a parabola.
        angle = float(self.grid_deg[best] + offset * self.grid_deg[1])
        return CompassPeak(angle, height + offset * (after - before) / 4 - floor, floor)
