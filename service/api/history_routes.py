"""The route that pages through a stream's stored estimates."""

import io
import json
import re
from datetime import UTC, datetime
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, Field

from service.api.dependencies import UNKNOWN, Workers, unknown_stream
from service.outputs.csv_export import CsvWriter
from service.outputs.database import Cursor
from service.outputs.history import History, Unavailable
from service.schema import Aoa, microseconds

_DEFAULT_JSON_ROWS = 1000  # Under a megabyte.
_FOREVER_US = 2**62  # Beyond any time, and within SQLite's integers.
_TIME = "ISO 8601, in UTC unless it says otherwise, or Unix seconds."


class Page(BaseModel):
    estimates: list[Aoa]
    next: str | None = Field(description="The `cursor` of the next page; null on the last.")


def history_routes(history: History | None, max_rows: int) -> APIRouter:
    router = APIRouter()

    @router.get(
        "/v1/streams/{name}/history",
        response_model=Page,
        responses={**UNKNOWN, 200: {"content": {"text/csv": {}}}, 503: {"description": "It is unreadable."}},
    )
    def stored_estimates(
        name: str,
        fleet: Workers,
        since: Annotated[str | None, Query(description=f"From this time. {_TIME}")] = None,
        until: Annotated[str | None, Query(description=f"Before this time. {_TIME}")] = None,
        limit: Annotated[int | None, Query(description=f"Rows in the page, up to {max_rows}.")] = None,
        cursor: Annotated[str | None, Query(description="The last page's `next`.")] = None,
        format: Literal["json", "csv"] = "json",
    ) -> Response:
        """A stream's stored estimates, oldest first. For CSV, the header `X-Next-Cursor` holds `next`."""
        if history is None:
            raise HTTPException(404, "no history is kept, since the setting history is off")
        if limit is None:
            limit = max_rows if format == "csv" else min(_DEFAULT_JSON_ROWS, max_rows)
        if not 1 <= limit <= max_rows:
            raise HTTPException(422, f"limit must be from 1 to the limit max_history_rows = {max_rows}")
        start = (-_FOREVER_US, 0)
        after = max((_time_us("since", since), 0) if since else start, _cursor(cursor) if cursor else start)
        try:
            rows = history.read(name, after, _time_us("until", until) if until else _FOREVER_US, limit + 1)
            if not (rows or fleet.stream(name) or history.read(name, start, _FOREVER_US, 1)):
                raise unknown_stream(name)
        except Unavailable as error:
            raise HTTPException(503, str(error)) from None
        following = "{}_{}".format(*rows[limit - 1]) if len(rows) > limit else None
        estimates = [estimate for _, _, estimate in rows[:limit]]
        if format == "csv":
            return _csv(name, estimates, following)
        body = b'{"estimates":[%b],"next":%b}' % (b",".join(estimates), json.dumps(following).encode())
        return Response(body, media_type="application/json")

    return router


def _csv(name: str, estimates: list[bytes], following: str | None) -> Response:
    table = CsvWriter(text := io.StringIO(), leading=("stream", "state"))
    for estimate in estimates:
        table.write(json.loads(estimate))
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
