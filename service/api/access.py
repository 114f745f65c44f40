"""Who may read, and who may change."""

import hmac
import ipaddress
import socket
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from service.settings import Settings

_Bearer = Annotated[
    HTTPAuthorizationCredentials | None,
    Depends(HTTPBearer(auto_error=False, description="MTDOA_TOKEN, if the service has one.")),
]

# The public DNS has none of these, so no site can have a name under one.
_PRIVATE_DOMAINS = (".localhost", ".local", ".internal", ".home.arpa", ".home", ".lan", ".localdomain")


class Access:
    def __init__(self, settings: Settings) -> None:
        self._token = settings.token and settings.token.get_secret_value().encode()
        self._loopback = _is_loopback(settings.http)
        self._names = set(map(_host_of, (settings.http, socket.gethostname(), *settings.http_names)))

    async def require_own_name(self, request: Request) -> None:
        """Another site can point its name at this machine, and its page may then read us as its own."""
        host = _host_of(request.headers.get("host", ""))
        if _is_browser_on_plain_http(request) and host not in self._names and _is_public_name(host):
            raise HTTPException(
                403,
                f"a browser may not read this service as {host[:255]!a}, which could be another site's name. "
                "Use the machine's IP address or its .local name. If the name is yours, start the service "
                "with it in --http-names, or set MTDOA_TOKEN",
            )

    async def may_read(self, bearer: _Bearer) -> bool:
        if not self._token:
            return True
        return bearer is not None and hmac.compare_digest(bearer.credentials.encode(), self._token)

    async def require_reader(self, bearer: _Bearer) -> None:
        if not await self.may_read(bearer):
            cause = "the token is wrong" if bearer else "this needs the header Authorization: Bearer TOKEN"
            raise HTTPException(401, cause, {"WWW-Authenticate": "Bearer"})

    async def require_changer(self, request: Request) -> None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        elsewhere = origin is not None and origin.partition("://")[2].lower() != host.lower()
        if elsewhere or request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            raise HTTPException(403, "changes are refused from another site's page")
        # The Host is checked too, since another site can point a name of its own at 127.0.0.1.
        if not self._token and not (self._loopback and _is_loopback(host)):
            raise HTTPException(403, "changes need MTDOA_TOKEN, except on a loopback address")


def _is_browser_on_plain_http(request: Request) -> bool:
    """Go only by what a page's script cannot hide. It can add X-Forwarded-* and change any value here."""
    headers = request.headers
    # No script can set this. A browser sends it only to localhost and over TLS, which has proved the name.
    if "sec-fetch-mode" in headers:
        return False
    # A script can replace the language, but not remove it. Every browser's own agent has "Gecko" in it.
    return "accept-language" in headers or "Gecko" in headers.get("user-agent", "")


def _is_public_name(host: str) -> bool:
    return "." in host and not host.endswith(_PRIVATE_DOMAINS) and _ip_address(host) is None


def _is_loopback(address: str) -> bool:
    host = _host_of(address)
    return host == "localhost" or ((ip := _ip_address(host)) is not None and ip.is_loopback)


def _host_of(address: str) -> str:
    host, _, port = address.rpartition(":")
    return (host if port.isdecimal() and host else address).strip("[]").lower().removesuffix(".")


def _ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
