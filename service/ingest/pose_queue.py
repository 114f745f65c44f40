"""News of the platform, kept until the samples of its time have come."""

from collections import deque
from collections.abc import Iterator

from service.pipeline.platform import Pose

_MOST_POSES = 1024  # Ten seconds of the fastest compass. The oldest go first.


class PoseQueue:
    """Times are those of `time.monotonic`."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[Pose, float]] = deque(maxlen=_MOST_POSES)

    def add(self, pose: Pose, at: float) -> None:
        self._waiting.append((pose, at))

    def take(self, until: float) -> Iterator[tuple[Pose, float]]:
        while self._waiting and self._waiting[0][1] <= until:
            yield self._waiting.popleft()
