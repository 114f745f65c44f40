"""Where estimates go besides the REST routes."""

from collections.abc import Sequence

from service.reports import StreamReport
from service.settings import Settings


class Outputs:
    def __init__(self, settings: Settings) -> None:
        """Take every address, or raise `SetupError` and hold none."""

    def offer(self, fresh: Sequence[StreamReport]) -> None:
        """Take the reports of streams with a new estimate. Workers' threads call this; it never waits."""

    def faults(self) -> list[str]:
        """Return sentences that degrade health."""
        return []

    def close(self) -> None:
        """Finish what is queued, and let go."""
