"""An array whose response has been measured, at one frequency or several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsp._arrays.geometry import Array, CoupledArray, stated
from dsp._arrays.response import Response

# These two are RMS phase errors in radians.
_UNSEEN = 0.2  # That of a wave which is unlike any that was measured: what a roof and a mast leave.
_DRIFT = 1.5  # For each unit of relative frequency. A car's roof gives half of it, and cables the rest.
_SEEN_ENOUGH = 0.03  # Of a wave's power at one sensor. A kind of wave that was heard less is not known.


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """At one frequency, the array hears `gains` times `coupling` times what ideal sensors would."""

    gains: NDArray[np.complex128]
    """Each channel's."""
    coupling: NDArray[np.complex128] | None
    """(channel, sensor). None if it was not measured, and the estimator then allows for any."""
    angles_deg: tuple[float, ...]
    """Those that it was measured from."""
    error_deg: float = 0.0
    """The RMS error that it leaves in an angle. On a line, that is at boresight."""
    frequency_hz: float | None = None

    @property
    def matrix(self) -> NDArray[np.complex128]:
        return self.gains[:, None] * (np.eye(len(self.gains)) if self.coupling is None else self.coupling)


class CalibratedArray(CoupledArray):
    """`array` with measured `responses`, for use at `frequency_hz`, which by default is the array's own.

    Between two measured frequencies the response is interpolated, and beyond them the nearest one holds.
    """

    def __init__(
        self, array: Array, responses: Sequence[MeasuredResponse], frequency_hz: float | None = None
    ) -> None:
        self.responses = tuple(sorted(responses, key=lambda each: each.frequency_hz or 0))
        frequencies = [each.frequency_hz for each in self.responses]
        if not frequencies or (frequencies[1:] and len(set(frequencies) - {None}) < len(frequencies)):
            raise ValueError("responses must be one, or several that each have a frequency of their own")
        if any(len(each.gains) != array.sensors for each in self.responses):
            raise ValueError(f"each response must be for {array.sensors} sensors")
        self._used_at_hz = frequency_hz or array.frequency_hz
        if frequencies[1:] and not self._used_at_hz:
            raise ValueError("the calibration is for several frequencies, so the array needs a frequency")
        self._nearest, matrix, self._distance = _interpolated(self.responses, self._used_at_hz)
        super().__init__(ideal_of(array), matrix)

    def at(self, frequency_hz: float) -> "CalibratedArray":
        return CalibratedArray(self._ideal.at(frequency_hz), self.responses)

    @property
    def _response(self) -> Response:
        unknown = self._nearest.angles_deg if self._nearest.coupling is None else ()
        is_identity = bool(unknown) and (self._matrix == np.eye(self.sensors)).all()
        return Response(
            self.positions, None if is_identity else self._matrix, self._ideal._response.line_step, unknown
        )

    def _calibration_std(self, angle_deg: float, phase_rate: float) -> float:
        phases = (_DRIFT * self._distance) ** 2
        if self._nearest.coupling is not None:
            phases += _UNSEEN**2 * self._unseen[round(angle_deg) % 360]
        return math.sqrt(
            math.radians(self._nearest.error_deg) ** 2 + 2 * phases / (phase_rate**2 * (self.sensors - 1))
        )

    @cached_property
    def _unseen(self) -> list[float]:
        """For each whole degree, the share of a wave's power that the measured waves do not span."""
        ideal = self._ideal._response
        waves, all_round = ideal.beams(self._nearest.angles_deg), ideal.beams(np.arange(360))
        keeps = np.linalg.inv(np.eye(self.sensors) + waves.T @ waves.conj() / _SEEN_ENOUGH)
        return list((all_round.conj() * (all_round @ keeps.T)).real.mean(axis=1).tolist())

    @property
    def _key(self) -> tuple[object, ...]:
        nearest = self._nearest
        known = nearest.coupling is None, nearest.angles_deg, nearest.error_deg, self._distance
        return self._ideal, self._matrix.tobytes(), *known

    def __repr__(self) -> str:
        return f"CalibratedArray({self._ideal!r}, within {self._nearest.error_deg:.2f}°)"


def ideal_of(array: Array) -> Array:
    """The same places with ideal sensors."""
    return array._ideal if isinstance(array := stated(array), CoupledArray) else array


def _interpolated(
    responses: Sequence[MeasuredResponse], frequency_hz: float | None
) -> tuple[MeasuredResponse, NDArray[np.complex128], float]:
    """The nearest response, the matrix, and the relative distance in frequency that its error grows with."""
    if not frequency_hz or not responses[0].frequency_hz:
        return responses[0], responses[0].matrix, 0.0
    offsets = np.log([(each.frequency_hz or 0) / frequency_hz for each in responses])
    nearest, after = responses[int(abs(offsets).argmin())], int(np.searchsorted(offsets, 0))
    if not 0 < after < len(responses) or (responses[after - 1].coupling is None) != (
        responses[after].coupling is None
    ):
        return nearest, nearest.matrix, float(abs(offsets).min())
    (low, high), (below, above) = responses[after - 1 : after + 1], offsets[after - 1 : after + 1]
    share = below / (below - above)
    # A cable turns its channel's phase steadily, so the gains are followed round and not across.
    turns = high.gains / high.gains[0] / (low.gains / low.gains[0])
    steps = (low.matrix * (1 - share), high.matrix / (high.gains / low.gains)[:, None] * share)
    return nearest, (turns**share)[:, None] * sum(steps), float(-below * (1 - share) / 4)
