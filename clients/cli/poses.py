"""Headings and positions for blocks that have none of their own: from the settings, or from gpsd."""

from collections.abc import Iterator
from time import monotonic
from typing import Any

from msgspec.structs import replace

from clients.cli.notes import say, tell
from service.block import Block
from service.ingest.gpsd import Gpsd
from service.ingest.pose_queue import PoseQueue
from service.pipeline.platform import Pose
from service.settings import StreamSettings

POSE = ("heading_deg", "latitude_deg", "longitude_deg")
UNPOSED: dict[str, Any] = dict.fromkeys(POSE)


def standing_pose(settings: StreamSettings) -> dict[str, Any]:
    """Return the fields of a block that the settings give."""
    names = POSE if settings.position else POSE[:1]
    if not settings.position and (settings.latitude_deg, settings.longitude_deg) != (None, None):
        tell(["The position is not used: it needs both --latitude and --longitude."])
    return {name: value for name in names if (value := getattr(settings, name)) is not None}


class GpsdPoses:
    """Adds gpsd's poses to blocks as they arrive. Its warnings go to standard error."""

    def __init__(self, address: tuple[str, int]) -> None:
        self._gpsd = Gpsd(address, say)
        self._waiting = PoseQueue()
        self._pose, self._had_position = Pose(), False
        self._rate_hz: float | None = None
        self._bad_reports, self._last_error = 0, ""

    def pieces(self, block: Block) -> Iterator[tuple[Block, bool]]:
        """Cut a block that has just arrived where gpsd's news fell. The block's own pose comes first.

        With each piece comes whether an earlier pose has been withdrawn, which no block can say.
        """
        news, end_at, count = self._gpsd.take(), block.end_at(monotonic()), len(block.samples)
        self._bad_reports, self._last_error = self._bad_reports + news.bad_reports, news.last_error
        self._rate_hz = rate_hz = block.sample_rate_hz or self._rate_hz
        piece, start = block, 0
        for pose, at in news.poses:
            self._waiting.add(pose, at)
        for pose, at in self._waiting.take(end_at):
            offset = min(max(count - round((end_at - at) * rate_hz), 0), count - 1) if rate_hz else 0
            if offset > start:
                yield replace(piece, samples=block.samples[start:offset]), self._is_lost
                start, index = offset, block.index + offset
                piece = replace(block, samples=block.samples[start:], index=index, time_ns=None, **UNPOSED)
            piece = self._posed(piece, pose, block)
        yield piece, self._is_lost

    def close(self) -> None:
        self._gpsd.close()
        if self._bad_reports:
            say(f"Bad reports: {self._bad_reports}. The last: {self._last_error}")

    @property
    def _is_lost(self) -> bool:
        return self._pose.is_heading_lost or (self._pose.is_lost and self._had_position)

    def _posed(self, piece: Block, pose: Pose, block: Block) -> Block:
        if pose.warning and pose.warning != self._pose.warning:
            say(pose.warning[1])
        pose = pose.yielding_to_blocks(block.heading_deg is not None, block.position is not None)
        self._pose, self._had_position = pose, self._had_position or bool(pose.position)
        if pose.heading_deg is not None:
            piece = replace(piece, heading_deg=pose.heading_deg)
        if pose.position:
            piece = replace(piece, latitude_deg=pose.position[0], longitude_deg=pose.position[1])
        return piece
