"""Opening the service to the local network."""

import contextlib
import secrets
import socket
import sys

from pydantic import SecretStr

from service.settings import Settings
from service.settings.service import DEFAULT_HTTP

_LETTERS, _LENGTH = "abcdefghjkmnpqrstuvwxyz23456789", 12  # Easy to type on a phone, and 59 bits.
_GET_ADDRESS = 0x8915  # Linux's SIOCGIFADDR.
_CONTAINERS = ("docker", "veth", "virbr", "br-")


def opened(settings: Settings) -> tuple[Settings, str | None]:
    """Return settings that listen everywhere, unless they name a host; and the token, if it is new."""
    token = None if settings.token else "".join(secrets.choice(_LETTERS) for _ in range(_LENGTH))
    http = settings.http
    if http.rpartition(":")[0] == DEFAULT_HTTP.rpartition(":")[0]:
        http = f"0.0.0.0:{http.rpartition(':')[2]}"
    return settings.model_copy(
        update={"http": http, "token": settings.token or SecretStr(token or "")}
    ), token


def addresses(url: str, token: str | None) -> list[str]:
    """Return where a phone finds the page. A browser keeps what follows the # to itself."""
    hosts = (_own_addresses() or [f"{socket.gethostname()}.local"]) if "//0.0.0.0:" in url else ["0.0.0.0"]
    return [
        f"{url.replace('//0.0.0.0:', f'//{host}:')}/{f'#token={token}' if token else ''}" for host in hosts
    ]


def _own_addresses() -> list[str]:
    """Ask each interface, since a hotspot in a car has no route to anywhere that would tell."""
    if sys.platform != "linux":
        return []
    import fcntl

    found = []
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError):
                if not name.startswith(_CONTAINERS):
                    found.append(
                        socket.inet_ntoa(
                            fcntl.ioctl(probe, _GET_ADDRESS, name.encode().ljust(40, b"\0"))[20:24]
                        )
                    )
    return [each for each in found if not each.startswith("127.")]
