"""Follows other services' events. Each link has a thread, and mends itself."""

import contextlib
import functools
import logging
import math
import os
import socket
import ssl
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any, Literal

import httpx
import msgspec
from pydantic import BaseModel, Field

from service.block import check_stream_name
from service.ingest.peers_events import MAX_EVENT_BYTES, read_events
from service.settings import Settings
from service.settings.peers import PeerSettings

ID_HEADER = "x-service-id"  # On the events. It tells when two addresses lead to one service.

_CONNECT_S = 5.0
_MOST_EVENTS = 1000  # A second. A scan of 64 transmissions sends 650.
_DEAD_S = 12.0  # Two keep-alives have been missed.
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 8.0  # The wait doubles from one to the other.
_REFUSALS = {
    401: "refuses the token, or needs one",
    403: "forbids the request",
    404: "has no /v1/events at this address",
    503: "has no room for another reader, or is down behind its proxy",
}

PeerState = Literal[
    "connecting", "ok", "duplicate", "unreachable", "refused", "silent", "unusable", "flooding"
]
# It is given the peer's name and an event. It says whether the event placed a station, or raises ValueError.
Take = Callable[[str, dict[str, Any]], bool]

log = logging.getLogger(__name__)


class Peer(BaseModel):
    name: str
    url: str
    state: PeerState
    reason: str | None = Field(description="Why it is not `ok`.")
    events: int = Field(description="Those that were read.")
    rejected_events: int = Field(description="Those that were malformed or too large.")
    last_error: str | None = Field(description="Why an event was last rejected.")
    connections: int = Field(description="Times that the link was made.")

    @property
    def is_faulty(self) -> bool:
        return self.state not in ("connecting", "ok", "duplicate")


class _Down(Exception):
    """Why a link carries nothing. The cause is in our own words, since a peer's could repeat the token."""

    def __init__(self, state: PeerState, cause: str) -> None:
        self.state, self.cause = state, cause


class Peers:
    def __init__(self, settings: Settings, take: Take) -> None:
        self.service_id = uuid.uuid4().hex
        followed = {self.service_id: "this service itself"}
        self._links = [_Link(peer, settings, take, followed) for peer in settings.peers]

    def start(self) -> None:
        for link in self._links:
            threading.Thread(target=link.run, name="peer", daemon=True).start()

    def reports(self) -> list[Peer]:
        return [link.report(time.monotonic()) for link in self._links]

    def stop(self) -> None:
        """It does not wait: a link that is still connecting ends when that does, and takes nothing."""
        for link in self._links:
            link.stop()


class _Link:
    def __init__(self, peer: PeerSettings, settings: Settings, take: Take, followed: dict[str, str]) -> None:
        """`followed` is shared: it says what each service that is taken already is called."""
        self._peer, self._take, self._followed = peer, take, followed
        self._settings, self._token = settings, peer.token or settings.peer_token
        self._down: _Down | None = _Down("connecting", "has not answered yet")
        self._stopping = threading.Event()
        self._socket: socket.socket | None = None
        self._events = self._rejected = self._connections = 0
        self._last_error: str | None = None
        # On this connection: when it was made, and when a live stream, and one with a position, last spoke.
        self._connected_at = 0.0
        self._heard_at: float | None = None
        self._placed_at: float | None = None
        self._is_old = False
        self._flooded_at = -math.inf
        self._streams: dict[str, tuple[str, float]] = {}  # What each last showed, and when.

    def run(self) -> None:
        wait_s = _FIRST_RETRY_S
        while not self._stopping.is_set():
            try:
                self._follow()
                down = _Down("unreachable", "has closed the connection")
            except _Down as refusal:
                down = refusal
            except Exception as error:
                down = _Down("unreachable", _cause(error))
            if self._down is None and time.monotonic() - self._connected_at > _LAST_RETRY_S:
                wait_s = _FIRST_RETRY_S
            if not self._stopping.is_set() and (self._down is None or self._down.cause != down.cause):
                self._log(logging.INFO if down.state == "duplicate" else logging.WARNING, down.cause)
            self._down = down
            self._stopping.wait(wait_s)
            wait_s = min(2 * wait_s, _LAST_RETRY_S)

    def stop(self) -> None:
        self._stopping.set()
        if link := self._socket:
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)  # This wakes the read.

    def report(self, now: float) -> Peer:
        down = self._down or self._lack(now)
        return Peer(
            name=self._peer.label,
            url=self._peer.url,
            state=down.state if down else "ok",
            reason=f"The peer {self._peer.label} {down.cause}." if down else None,
            events=self._events,
            rejected_events=self._rejected,
            last_error=self._last_error,
            connections=self._connections,
        )

    def _lack(self, now: float) -> _Down | None:
        """Say why a sound link gives no bearings."""
        heard_at, placed_at, silent_s = self._heard_at, self._placed_at, self._settings.silent_after
        if self._is_old:
            return _Down("unusable", "is of a release whose events have no position: upgrade it")
        if now - self._flooded_at < silent_s:
            return _Down("flooding", f"sends over {_MOST_EVENTS} events a second, so its bearings come late")
        for stream, (doing, at) in self._streams.copy().items():
            if doing == "stale" and now - at < self._settings.fix_keep:  # By then, it may have been removed.
                return _Down("silent", f"has a silent station: its stream {stream} is stale")
        if (quiet_s := now - (heard_at or self._connected_at)) > silent_s:
            return _Down("silent", f"is silent: it answers, but has sent no new estimate for {quiet_s:.0f} s")
        if heard_at and heard_at - (placed_at or self._connected_at) > silent_s:
            return _Down("unusable", "gives no position or no heading: set them there, or check its GPS")
        return None if placed_at else _Down("connecting", "has sent no estimate with a position yet")

    def _follow(self) -> None:
        headers = {"Accept": "text/event-stream", "Accept-Encoding": "identity"}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token.get_secret_value()}"
        # A proxy or a redirect would take the token to someone else.
        with httpx.stream(
            "GET",
            f"{self._peer.url}/v1/events?kinds=estimate,transmission",
            headers=headers,
            timeout=httpx.Timeout(_CONNECT_S, read=_DEAD_S),
            trust_env=False,
            follow_redirects=False,
            verify=_trusted(),
        ) as response:
            _check(response)
            self._socket = response.extensions["network_stream"].get_extra_info("socket")
            if self._stopping.is_set():
                return
            service, ours = response.headers.get(ID_HEADER, self._peer.url), f"the peer {self._peer.label}"
            if (first := self._followed.setdefault(service, ours)) != ours:
                raise _Down("duplicate", f"is {first}, so it is left out")
            try:
                self._read(response)
            finally:
                del self._followed[service]

    def _read(self, response: httpx.Response) -> None:
        self._connected_at, self._heard_at, self._placed_at = time.monotonic(), None, None
        self._down, self._is_old, self._streams = None, False, {}
        self._connections += 1
        self._log(logging.INFO, "is connected")
        second, count = time.monotonic(), 0
        for data in read_events(response.iter_raw()):
            if (count := count + 1) > _MOST_EVENTS:  # Unchecked, this thread would keep the interpreter.
                if (left_s := second + 1 - time.monotonic()) > 0:
                    self._flooded_at = time.monotonic()
                    self._stopping.wait(left_s)
                second, count = time.monotonic(), 1
            try:
                self._accept(data)
                self._events += 1
            except Exception as error:
                self._rejected += 1
                self._last_error = self._without_token(str(error))[:200]
                self._log(logging.WARNING, f"sent a bad event: {self._last_error!a}")

    def _accept(self, data: bytes | None) -> None:
        if data is None:
            raise ValueError(f"it is over the limit of {MAX_EVENT_BYTES} bytes")
        event = msgspec.json.decode(data, type=dict[str, Any])
        if not isinstance(stream := event.get("stream"), str) or "aoa_deg" not in event:
            raise ValueError("it is neither an estimate nor a transmission")
        check_stream_name(stream)
        self._is_old, now = "latitude_deg" not in event, time.monotonic()
        if event.get("state") == "stale":  # It only repeats the last bearing.
            if event.get("latitude_deg") is not None:
                self._note(stream, "stale", now)
            return
        is_transmission = event.get("kind") == "transmission"
        # A scan's estimate repeats one of the active transmissions that came just before it.
        is_repeat = not is_transmission and self._streams.get(stream, ("",))[0] == "scanning"
        if not (self._is_old or is_repeat) and self._take(self._peer.label, event):
            self._placed_at = now
        self._heard_at = now
        if event.get("active", True):
            self._note(stream, "scanning" if is_transmission else "live", now)

    def _note(self, stream: str, doing: str, now: float) -> None:
        self._streams.pop(stream, None)
        self._streams[stream] = doing, now
        if len(self._streams) > self._settings.limits.max_stations:
            del self._streams[next(iter(self._streams))]

    def _without_token(self, text: str) -> str:
        return text.replace(self._token.get_secret_value(), "…") if self._token else text

    def _log(self, level: int, text: str) -> None:
        log.log(level, "the peer %s %s", self._peer.label, text, extra={"stream": self._peer.label})


@functools.cache
def _trusted() -> ssl.SSLContext:
    """The system's authorities, or those in SSL_CERT_FILE."""
    return ssl.create_default_context()


def _check(response: httpx.Response) -> None:
    status = response.status_code
    if 300 <= status < 400:
        raise _Down("refused", f"redirects, which is not followed: give its own address (HTTP {status})")
    if status != 200:
        raise _Down("refused", f"{_REFUSALS.get(status, 'answers with an error')} (HTTP {status})")
    if not response.headers.get("content-type", "").startswith("text/event-stream"):
        raise _Down("refused", "does not answer as mtdoa does")


def _cause(error: BaseException) -> str:
    if isinstance(error, httpx.ReadTimeout):
        return f"has sent nothing for {_DEAD_S:g} s, not even a keep-alive"
    if isinstance(error, httpx.ConnectTimeout):
        return f"cannot be reached: no answer in {_CONNECT_S:g} s"
    if not isinstance(error, httpx.ConnectError):
        return f"has broken off, or does not speak HTTP ({type(error).__name__})"
    while inner := error.__cause__ or error.__context__:
        error = inner
    if isinstance(error, ssl.SSLError):
        return f"cannot be reached over TLS: {getattr(error, 'verify_message', error.reason)}"
    number = getattr(error, "errno", None) or 0
    return f"cannot be reached: {os.strerror(number).lower() if number > 0 else 'unknown host'}"
