"""The captures that a calibration is fitted to: whole recordings, or short pieces of a turn or a drive."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

import numpy as np

import dsp
from service.block import Block, Position
from service.pipeline.conditioning import NEEDS_CHANNEL, Conditioning
from service.settings import StreamSettings

PosedBlock = tuple[Block, bool]
"""A block, and whether the last pose has been withdrawn."""
Aim = Callable[[Position | None], float | None]
"""The transmitter's compass bearing from a position, if that is known."""

_MOST_VALUES = 2**22  # Samples in all the whole recordings. More would add nothing that lasts.
_PIECE_VALUES, _FEWEST_IN_A_PIECE = 2**14, 64
_STILL_DEG = 0.5  # A piece ends once the angle may have changed by this much.
_PIECES_IN_A_DEGREE = 4  # The newest are kept, so that memory is bounded however long the drive.


class Captures:
    """All must be of one array at one frequency. `conditioning` and `array` are set by the first block."""

    conditioning: Conditioning
    array: dsp.Array

    def __init__(self) -> None:
        self.snapshots: list[np.ndarray] = []
        self.angles_deg: list[float] = []
        self.time: datetime | None = None
        self.warnings: dict[str, str] = {}

    def add_whole(self, blocks: Iterable[Block], settings: StreamSettings, angle_deg: float, of: int) -> None:
        """Take one of `of` captures."""
        pieces, held = [], 0
        for _, piece, _ in self._conditioned(((block, False) for block in blocks), settings):
            pieces.append(piece)
            if (held := held + piece.size) >= _MOST_VALUES // of:
                break
        self.warnings.update(self.conditioning.warnings(held // self.array.sensors))
        self.snapshots.append(np.concatenate(pieces))
        self.angles_deg.append(angle_deg)

    def add_moving(self, blocks: Iterable[PosedBlock], settings: StreamSettings, aim: Aim) -> None:
        """Take a piece from each new pose on, since that is when the angle is known."""
        kept: dict[int, deque[tuple[float, np.ndarray]]] = defaultdict(
            lambda: deque(maxlen=_PIECES_IN_A_DEGREE)
        )
        heading, position = settings.heading_deg, settings.position
        angle, pieces, length, total, turned = None, list[np.ndarray](), 0, 0, 0.0

        def keep() -> None:
            if angle is not None and pieces:
                count = max(round(length * _STILL_DEG / max(turned, _STILL_DEG)), _FEWEST_IN_A_PIECE)
                kept[round(angle) % 360].append((angle, np.concatenate(pieces)[: min(count, longest)].copy()))

        for block, piece, is_lost in self._conditioned(blocks, settings):
            if is_lost:
                heading, position = settings.heading_deg, settings.position
            heading, position = (
                heading if block.heading_deg is None else block.heading_deg,
                block.position or position,
            )
            longest, bearing = max(_PIECE_VALUES // self.array.sensors, 4 * _FEWEST_IN_A_PIECE), aim(position)
            if (new := None if heading is None or bearing is None else bearing - heading) != angle:
                turned = turned if new is None or angle is None else abs(math.remainder(new - angle, 360))
                keep()
                angle, pieces, length = new, [], 0
            pieces += [piece] if length < longest else []
            length, total = length + len(piece), total + len(piece)
        keep()
        self.warnings.update(self.conditioning.warnings(total))
        for angle_deg, piece in (each for alike in kept.values() for each in alike):
            self.snapshots.append(piece)
            self.angles_deg.append(angle_deg)

    def _conditioned(
        self, blocks: Iterable[PosedBlock], settings: StreamSettings
    ) -> Iterable[tuple[Block, np.ndarray, bool]]:
        first, next_index = None, 0
        for block, is_lost in blocks:
            if first is None:
                self._begin(first := block, settings)
            elif block.frequency_hz not in (first.frequency_hz, None):
                raise ValueError(
                    f"the input retunes at snapshot {block.index}: a calibration is for one frequency"
                )
            elif block.index != next_index:
                self.conditioning.reset()
            next_index = block.index + len(block.samples)
            yield block, self.conditioning.process(block).copy(), is_lost
        if first is None:
            raise ValueError("no samples arrived")

    def _begin(self, first: Block, settings: StreamSettings) -> None:
        if first.samples.dtype.kind != "c" and not settings.bandwidth_hz:
            raise ValueError(f"a calibration holds at one frequency, so {NEEDS_CHANNEL}")
        new = Conditioning.for_block(settings, first)
        if self.time and (new.channels, new.carrier_hz) != (
            self.conditioning.channels,
            self.conditioning.carrier_hz,
        ):
            raise ValueError(
                f"file {len(self.snapshots) + 1} has another frequency or other channels than the first: "
                "calibrate each frequency by itself, with --add"
            )
        self.conditioning, self.array = new, settings.build_array(len(new.channels), new.carrier_hz)
        self.time = datetime.fromtimestamp(first.time_ns / 1e9, UTC) if first.time_ns else datetime.now(UTC)
