"""What route handlers ask for."""

from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request

from service.runtime.fleet import Fleet
from service.runtime.reports import StreamReport

UNKNOWN: dict[int | str, dict[str, Any]] = {404: {"description": "No stream has this name."}}


def unknown_stream(name: str) -> HTTPException:
    return HTTPException(404, f"no stream is named {name[:70]!a}")


async def _fleet(request: Request) -> Fleet:
    fleet: Fleet = request.app.state.fleet
    return fleet


async def _named(name: str, request: Request) -> StreamReport:
    if (stream := (await _fleet(request)).stream(name)) is None:
        raise unknown_stream(name)
    return stream


Workers = Annotated[Fleet, Depends(_fleet)]
Named = Annotated[StreamReport, Depends(_named)]
