"""The headings and positions of a recording: which ones it keeps, and how its blocks give them back."""

from typing import NamedTuple

from service.block import Block, Position

PARTS = ("heading", "position")

_STEP_S = 0.1  # A vehicle turns and moves evenly over so long.
_STEP_SNAPSHOTS = 1000  # In its place, where no rate is known.
_JUMP_DEG = 5.0  # A turn that is kept however soon it comes.


class Mark(NamedTuple):
    """What was stated at a snapshot. Where a field is None, nothing was."""

    start: int = 0  # Stored snapshots before it.
    heading_deg: float | None = None
    position: Position | None = None

    @classmethod
    def of(cls, block: Block, start: int) -> "Mark":
        return cls(start, None if block.heading_deg is None else block.heading_deg % 360, block.position)

    @property
    def stated(self) -> list[str]:
        return [name for name, value in zip(PARTS, self[1:], strict=True) if value is not None]

    def over(self, earlier: "Mark") -> "Mark":
        """Return it with an earlier one's values where it has none."""
        heading_deg = earlier.heading_deg if self.heading_deg is None else self.heading_deg
        return Mark(self.start, heading_deg, self.position or earlier.position)


class Thinner:
    """Keeps few of a stream's marks, such that straight lines between those follow the rest."""

    def __init__(self) -> None:
        self._kept = Mark()  # The values kept so far, and where the last was.
        self._waiting: dict[str, Mark] = {}  # The last heading and the last position that were passed over.

    def add(self, mark: Mark, rate_hz: float | None) -> list[Mark]:
        """Return the marks to keep, in order. Those before this one end a halt or precede a jump."""
        kept, new = self._kept, mark.over(self._kept)
        steps = (mark.start - kept.start) / (_STEP_S * rate_hz if rate_hz else _STEP_SNAPSHOTS)
        is_first = any(old is None and value is not None for old, value in zip(kept, new, strict=True))
        turn_deg = ((new.heading_deg or 0) - (kept.heading_deg or 0) + 180) % 360 - 180
        is_jump = abs(turn_deg) >= _JUMP_DEG
        if not (is_first or is_jump or (steps >= 1 and new[1:] != kept[1:])):
            self._wait(mark)
            return []
        if steps < 2 and not is_jump:  # Otherwise what was passed over may be a corner of the line.
            for name in mark.stated:
                self._waiting.pop(name, None)
        earlier = self.flush()
        self.keep(mark)
        return [*earlier, mark]

    def keep(self, mark: Mark) -> None:
        """Note one that is kept, whatever the cause."""
        self._kept = mark.over(self._kept)

    def flush(self) -> list[Mark]:
        """Return the last that were passed over, in order."""
        marks, self._waiting = sorted(self._waiting.values(), key=lambda each: each.start), {}
        if len(marks) == 2 and marks[0].start == marks[1].start:
            marks = [marks[1].over(marks[0])]
        for mark in marks:
            self.keep(mark)
        return marks

    def _wait(self, mark: Mark) -> None:
        if mark.heading_deg is not None:
            self._waiting["heading"] = mark._replace(position=None)
        if mark.position:
            self._waiting["position"] = mark._replace(heading_deg=None)
