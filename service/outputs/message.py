"""An estimate as every output takes it: turned into JSON once."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self

from service.runtime.reports import StreamReport
from service.schema import Aoa

_EPOCH = datetime.fromtimestamp(0, UTC)


def microseconds(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1)


class Message(NamedTuple):
    stream: str
    time_us: int
    json: bytes

    @classmethod
    def of(cls, report: StreamReport, now: float) -> Self:
        aoa = Aoa.of(report, now)
        return cls(report.name, microseconds(aoa.time or _EPOCH), aoa.model_dump_json().encode())
