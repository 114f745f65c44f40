"""The routes that add, change and remove streams."""

import json
from time import monotonic
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Request

from service.api.dependencies import UNKNOWN, Workers, unknown_stream
from service.runtime.fleet import Fleet
from service.runtime.reports import Change
from service.schema import StreamStatus

MAX_BODY_BYTES = 65_536  # Several times the largest settings: 64 positions and their calibration.

_BODY = {"schema": {"type": "object"}, "example": {"window": "0.5s", "sector_deg": [-30, 30], "omega": None}}
_NEW_BODY = {
    "schema": {"type": "object", "required": ["from_stream"]},
    "example": {"from_stream": "kraken", "scan": False, "offset_hz": 25_000, "bandwidth_hz": 12_500},
}

router = APIRouter(prefix="/v1/streams", responses=UNKNOWN)


async def _settings(request: Request) -> dict[str, Any]:
    """Read the body here, since FastAPI would take in one of any size before checking the token."""
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > MAX_BODY_BYTES:
            raise HTTPException(413, f"the body is over the limit of {MAX_BODY_BYTES} bytes")
    try:
        values = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise HTTPException(422, f"the body is not JSON: {error}") from None
    if not isinstance(values, dict):
        raise HTTPException(422, 'the body must be an object of settings, as in {"window": 2000}')
    return values


@router.patch("/{name}", openapi_extra={"requestBody": {"content": {"application/json": _BODY}}})
def change_settings(
    name: str, fleet: Workers, settings: Annotated[dict[str, Any], Depends(_settings)]
) -> StreamStatus:
    """Change some of a stream's settings: all of them or, with 422 and the cause, none."""
    _apply(fleet, Change(name, "update", settings))
    return _status(fleet, name)


@router.post(
    "/{name}", status_code=201, openapi_extra={"requestBody": {"content": {"application/json": _NEW_BODY}}}
)
def add(name: str, fleet: Workers, settings: Annotated[dict[str, Any], Depends(_settings)]) -> StreamStatus:
    """Add a stream on the input of `from_stream`, with its settings but for those given."""
    if not isinstance(beside := settings.pop("from_stream", None), str):
        raise HTTPException(
            422, "from_stream: give the name of the running stream whose input this one takes"
        )
    _apply(fleet, Change(name, "add", settings, beside))
    return _status(fleet, name)


@router.post("/{name}/reset")
def reset(name: str, fleet: Workers) -> StreamStatus:
    """Empty the window. The counters carry on."""
    _apply(fleet, Change(name, "reset"))
    return _status(fleet, name)


@router.delete("/{name}", status_code=204)
def remove(name: str, fleet: Workers) -> None:
    """Forget a stream, but not its history. Its next block starts it afresh, unless a POST added it."""
    _apply(fleet, Change(name, "remove"))


def _apply(fleet: Fleet, change: Change) -> None:
    try:
        fleet.change(change)
    except KeyError:
        raise unknown_stream(change.stream if change.beside is None else change.beside) from None
    except ValueError as error:
        raise HTTPException(422, str(error).encode(errors="replace").decode()) from None
    except TimeoutError as error:
        raise HTTPException(503, str(error)) from None


def _status(fleet: Fleet, name: str) -> StreamStatus:
    if (stream := fleet.stream(name)) is None:
        raise unknown_stream(name)
    return StreamStatus.of(stream, monotonic())
