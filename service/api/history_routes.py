"""The routes that page through a stream's estimates and transmissions."""

import io
import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from time import monotonic
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from pydantic import BaseModel, Field

from service.api.dependencies import UNKNOWN, Workers, unknown_stream
from service.outputs.csv_export import CsvWriter
from service.outputs.database import Cursor
from service.outputs.history import History, Unavailable
from service.runtime.fleet import Fleet
from service.schema import KINDS, Aoa, Kind, Message, Transmission, microseconds

_DEFAULT_JSON_ROWS = 1000  # Under a megabyte.
_FOREVER_US = 2**62  # Beyond any time, and within SQLite's integers.
_TIME = "ISO 8601, in UTC unless it says otherwise, or Unix seconds."
_NEXT = "The `cursor` of the next page; null on the last."
_RESPONSES: dict[int | str, dict[str, Any]] = {
    **UNKNOWN,
    200: {"content": {"text/csv": {}}},
    503: {"description": "It is unreadable."},
}


class Page(BaseModel):
    estimates: list[Aoa]
    next: str | None = Field(description=_NEXT)


class TransmissionPage(BaseModel):
    transmissions: list[Transmission]
    next: str | None = Field(description=_NEXT)


@dataclass
class _Query:
    since: Annotated[str | None, Query(description=f"From this time. {_TIME}")] = None
    until: Annotated[str | None, Query(description=f"Before this time. {_TIME}")] = None
    limit: Annotated[int | None, Query(description="Rows in the page, up to `max_history_rows`.")] = None
    cursor: Annotated[str | None, Query(description="The last page's `next`.")] = None
    format: Literal["json", "csv"] = "json"


def history_routes(history: History | None, max_rows: int) -> APIRouter:
    router = APIRouter()

    @router.get("/v1/streams/{name}/history", response_model=Page, responses=_RESPONSES)
    def stored_estimates(name: str, fleet: Workers, query: Annotated[_Query, Depends()]) -> Response:
        """A stream's stored estimates, oldest first. For CSV, the header `X-Next-Cursor` holds `next`."""
        return stored("estimate", name, fleet, query)

    @router.get("/v1/streams/{name}/transmissions", response_model=TransmissionPage, responses=_RESPONSES)
    def transmissions(name: str, fleet: Workers, query: Annotated[_Query, Depends()]) -> Response:
        """A running stream's recent and active transmissions.

        With any query, or for a stream that is not running, it pages through the stored ones by their `end`.
        """
        if query != _Query() or (stream := fleet.stream(name)) is None:
            return stored("transmission", name, fleet, query)
        is_stale = stream.state(monotonic()) == "stale"
        listed = [each.ended() if is_stale else each for each in stream.transmissions]
        return _json("transmission", [Message.of_transmission(each).json for each in listed], None)

    def stored(kind: Kind, name: str, fleet: Fleet, query: _Query) -> Response:
        since, until, limit, cursor = query.since, query.until, query.limit, query.cursor
        if history is None:
            raise HTTPException(404, "no history is kept, since the setting history is off")
        if limit is None:
            limit = max_rows if query.format == "csv" else min(_DEFAULT_JSON_ROWS, max_rows)
        if not 1 <= limit <= max_rows:
            raise HTTPException(422, f"limit must be from 1 to the limit max_history_rows = {max_rows}")
        start = (-_FOREVER_US, 0)
        after = max((_time_us("since", since), 0) if since else start, _cursor(cursor) if cursor else start)
        until_us = _time_us("until", until) if until else _FOREVER_US
        try:
            rows = history.read(name, after, until_us, limit + 1, kind)
            is_stored = (history.read(name, start, _FOREVER_US, 1, each) for each in KINDS)
            if not (rows or fleet.stream(name) or any(is_stored)):
                raise unknown_stream(name)
        except Unavailable as error:
            raise HTTPException(503, str(error)) from None
        following = "{}_{}".format(*rows[limit - 1]) if len(rows) > limit else None
        page = [row for _, _, row in rows[:limit]]
        return _csv(kind, name, page, following) if query.format == "csv" else _json(kind, page, following)

    return router


def _json(kind: Kind, rows: list[bytes], following: str | None) -> Response:
    body = b'{"%bs":[%b],"next":%b}' % (kind.encode(), b",".join(rows), json.dumps(following).encode())
    return Response(body, media_type="application/json")


def _csv(kind: Kind, name: str, rows: list[bytes], following: str | None) -> Response:
    leading = ("stream", "state") if kind == "estimate" else ("stream",)
    table = CsvWriter(text := io.StringIO(), leading, kind)
    for row in rows:
        table.write(json.loads(row))
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    if following:
        headers["X-Next-Cursor"] = following
    return Response(text.getvalue(), media_type="text/csv", headers=headers)


def _time_us(parameter: str, text: str) -> int:
    text = text.strip().upper()
    try:
        if re.fullmatch(r"-?[\d.]+(E[+ ]?\d+)?", text):
            return microseconds(datetime.fromtimestamp(float(text.replace(" ", "")), UTC))
        # In a query, an offset's unescaped "+" arrives as a space.
        time = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", text))
        return microseconds(time if time.tzinfo else time.replace(tzinfo=UTC))
    except (ValueError, OverflowError, OSError):
        cause = f"{parameter}: give a time as in 2026-01-31T12:00:00Z, or Unix seconds, not {text[:40]!a}"
        raise HTTPException(422, cause) from None


def _cursor(cursor: str) -> Cursor:
    if not (match := re.fullmatch(r"(-?[0-9]{1,18})_([0-9]{1,18})", cursor)):
        raise HTTPException(422, f"cursor: give the last page's next, not {cursor[:40]!a}")
    return int(match[1]), int(match[2])
