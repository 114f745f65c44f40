"""Who may read, and who may change."""

import hmac
import ipaddress
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from service.settings import Settings

_Bearer = Annotated[
    HTTPAuthorizationCredentials | None,
    Depends(HTTPBearer(auto_error=False, description="MTDOA_TOKEN, if the service has one.")),
]


class Access:
    def __init__(self, settings: Settings) -> None:
        self._token = settings.token and settings.token.get_secret_value().encode()
        self._loopback = _is_loopback(settings.http)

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


def _is_loopback(address: str) -> bool:
    host, _, port = address.rpartition(":")
    host = (host if port.isdecimal() and host else address).strip("[]")
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
