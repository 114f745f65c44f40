"""A live stream as a SigMF recording that is valid at every moment, so that a kill loses only its end."""

import hashlib
import json
import time
from collections import Counter
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from clients.files.poses import Mark, Thinner
from clients.files.sigmf import ARCHIVE, DATA, META, base_name
from clients.files.sigmf_meta import VERSION
from service.block import Block, is_new_rate

SPATIAL = {"name": "spatial", "version": "1.1.0", "optional": True}

_HEADING_DECIMALS, _POSITION_DECIMALS = 3, 8  # Of a degree. The second is a millimetre.
_PAGE = 4096  # A kill cannot tear a write that stays inside one.
_CLOCK_JUMP_NS = 10**9


def file_names(path: Path) -> tuple[Path, Path]:
    """Return the names of the metadata and of the data."""
    base = base_name(path).removesuffix(ARCHIVE)
    return Path(base + META), Path(base + DATA)


class SigmfWriter:
    """The metadata keeps blank room at the end of its captures, and each new one is written there before
    its samples. Rewriting the file for each would take ever longer on a stream with many gaps."""

    def __init__(self, path: Path, live: bool = True) -> None:
        """Only a `live` stream that gives no time is dated by the clock."""
        self._live = live
        self.meta_path, self._data_path = file_names(path)
        self.snapshots = self.lost_snapshots = 0
        self.events: Counter[str] = Counter()
        self._data: BinaryIO | None = None
        self._digest = hashlib.sha512()
        self._global: dict[str, Any] = {}
        self._captures: list[str] = []
        self._room = range(0)
        self._end_index = 0
        self._stamp: tuple[int, int] | None = None  # The (index, time_ns) that the input last gave a capture.
        self._rate: float | None = None
        self._frequency: float | None = None
        self._clipped: tuple[int, ...] = ()
        self._thinner, self._held, self._is_pose_lost = Thinner(), Mark(), False
        self._run: dict[str, Any] = {}  # The last capture that began for more than a pose.

    def write(self, block: Block, is_pose_lost: bool = False) -> None:
        """With `is_pose_lost`, the last heading or position no longer holds."""
        kind, sensors = block.samples.dtype.kind, block.samples.shape[1]
        if self._data is None:
            self._data = self._begin(block)
        elif (kind, sensors) != (self._dtype.kind, self._global["core:num_channels"]):
            raise ValueError(
                f"the stream changed to {sensors} {'complex' if kind == 'c' else 'real'} channels, which one "
                f"recording cannot hold; {self.meta_path} has what came before"
            )
        events, mark = self._follow(block, is_pose_lost), Mark.of(block, self.snapshots)
        if events:
            self._add_marks(self._thinner.flush())
            self._thinner.keep(mark)
            self._begin_run(block)
            self._add_capture(self._run | {"mtdoa:events": events}, mark)
        elif mark.stated:
            self._add_marks(self._thinner.add(mark, self._rate))
        samples = np.ascontiguousarray(block.samples, self._dtype).data
        self._data.write(samples)
        self._data.flush()
        self._digest.update(samples)
        self.snapshots += len(block.samples)
        self._end_index = block.index + len(block.samples)

    def is_restart(self, block: Block) -> bool:
        return block.index < self._end_index

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if self._data is None:
            return
        self._data.close()
        step = self._dtype.itemsize * self._global["core:num_channels"]
        if self._data_path.stat().st_size == self.snapshots * step:  # Not so after a full disk.
            self._add_marks(self._thinner.flush())
            self._global |= {"mtdoa:complete": True, "core:sha512": self._digest.hexdigest()}
            self._rewrite_meta(spare=0)

    def _begin(self, block: Block) -> BinaryIO:
        real, wide = block.samples.dtype.kind != "c", block.samples.dtype.itemsize == 16
        name, stored = ("rf32_le", "<f4") if real else ("cf64_le", "<c16") if wide else ("cf32_le", "<c8")
        self._dtype = np.dtype(stored)
        self._global = {
            "core:datatype": name,
            "core:version": "1.2.0",
            "core:num_channels": block.samples.shape[1],
            **({"core:sample_rate": block.sample_rate_hz} if block.sample_rate_hz else {}),
            "core:recorder": f"mtdoa {version('mtdoa')}",
            "core:extensions": [{"name": "mtdoa", "version": f"{VERSION}.0.0", "optional": True}],
            "mtdoa:version": VERSION,
            "mtdoa:stream": block.stream,
            "mtdoa:complete": False,
        }
        return self._data_path.open("xb")

    def _follow(self, block: Block, is_pose_lost: bool) -> list[str]:
        """Return the reasons, if any, why this block begins a capture."""
        gap = block.index - self._end_index if self._captures else 0
        rate, frequency = block.sample_rate_hz, block.frequency_hz
        if gap >= 0:  # A sender need not repeat what has not changed.
            rate = rate if is_new_rate(rate, self._rate) else self._rate
            frequency = self._frequency if frequency is None else frequency
        reasons = {
            "start": not self._captures,
            "gap": gap > 0,
            "restart": gap < 0,
            "retune": bool(self._captures) and (rate, frequency) != (self._rate, self._frequency),
            "clipping": block.clipped != self._clipped,
            "pose_lost": is_pose_lost and not self._is_pose_lost,
            "pose_found": self._is_pose_lost and not is_pose_lost,
        }
        self._is_pose_lost = is_pose_lost
        events = [name for name, holds in reasons.items() if holds]
        self._rate, self._frequency, self._clipped = rate, frequency, block.clipped
        self.lost_snapshots += max(gap, 0)
        if gap < 0 or reasons["retune"]:
            self._stamp = None
        if not events and block.time_ns is not None and rate:
            expected = self._counted_time_ns(block)
            if expected is None or abs(block.time_ns - expected) > _CLOCK_JUMP_NS:
                events = ["time"]
        self.events.update(events)
        return events

    def _counted_time_ns(self, block: Block) -> int | None:
        if self._stamp is None or not self._rate:
            return None
        return self._stamp[1] + round((block.index - self._stamp[0]) / self._rate * 1e9)

    def _begin_run(self, block: Block) -> None:
        if block.time_ns is not None:
            self._stamp = block.index, block.time_ns
        known = self._counted_time_ns(block) if block.time_ns is None else block.time_ns
        seconds, nanoseconds = divmod(time.time_ns() if known is None else min(known, 2**63 - 1), 10**9)
        self._run = {
            "core:sample_start": self.snapshots,
            "core:global_index": block.index,
            "core:datetime": f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09}Z",
            "core:frequency": self._frequency,
            "mtdoa:sample_rate": None if self._rate == self._global.get("core:sample_rate") else self._rate,
            "mtdoa:clipped": block.clipped or None,
            "mtdoa:pose_lost": self._is_pose_lost or None,
        }
        if known is None and not self._live:
            del self._run["core:datetime"]

    def _add_marks(self, marks: list[Mark]) -> None:
        for mark in marks:
            index = self._run["core:global_index"] + mark.start - self._run["core:sample_start"]
            moved = {"core:sample_start": mark.start, "core:global_index": index, "core:datetime": None}
            self._add_capture(self._run | moved, mark)

    def _add_capture(self, capture: dict[str, Any], mark: Mark) -> None:
        """Captures inherit nothing, so each repeats the pose. Its events tell what was measured there."""
        self._held = mark if self._is_pose_lost else mark.over(self._held)
        _, heading_deg, position = self._held
        if heading_deg is not None:
            capture["spatial:aperture_azimuth"] = round(heading_deg, _HEADING_DECIMALS) % 360
            self._declare_spatial()
        if position:
            coordinates = [round(each, _POSITION_DECIMALS) for each in reversed(position)]
            capture["core:geolocation"] = {"type": "Point", "coordinates": coordinates}
        capture["mtdoa:events"] = [*capture.get("mtdoa:events", ()), *mark.stated]
        self._append(self._entry(capture))

    def _entry(self, capture: dict[str, Any]) -> str:
        """The spatial extension requires a geometry. A stream carries none, so it is stated as unknown."""
        if elements := self._global.get("spatial:num_elements"):
            capture = capture | {"spatial:element_geometry": [{"unknown": True}] * elements}
        stated = {key: value for key, value in capture.items() if value is not None}
        return json.dumps(stated, separators=(",", ":"))

    def _declare_spatial(self) -> None:
        if SPATIAL not in self._global["core:extensions"]:
            self._global["core:extensions"].append(SPATIAL)
            self._global["spatial:num_elements"] = self._global["core:num_channels"]
            self._global["spatial:channel_index"] = 0
            self._captures = [self._entry(json.loads(each)) for each in self._captures]
            self._room = range(0)  # So the whole file is written again.

    def _append(self, capture: str) -> None:
        self._captures.append(capture)
        entry, offset = f",\n  {capture}".encode(), self._room.start
        if offset % _PAGE + len(entry) > _PAGE:
            offset += -offset % _PAGE
        if offset + len(entry) > self._room.stop:
            self._rewrite_meta(spare=_PAGE + len(entry) * len(self._captures))
            return
        with self.meta_path.open("r+b", buffering=0) as file:
            file.seek(offset)
            file.write(entry)
        self._room = range(offset + len(entry), self._room.stop)

    def _rewrite_meta(self, spare: int) -> None:
        text = f'{{"global": {json.dumps(self._global, indent=2)},\n"annotations": [],\n"captures": [\n  '
        used = (text + ",\n  ".join(self._captures)).encode()
        draft = self.meta_path.with_name(f".{self.meta_path.name}.new")
        draft.write_bytes(used + b" " * spare + b"\n]}\n")
        draft.replace(self.meta_path)
        self._room = range(len(used), len(used) + spare)
