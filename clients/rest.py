"""Read the service's HTTP API. Each method returns its route's JSON."""

from typing import Any, Self
from urllib.parse import quote

import httpx

__all__ = ["Client"]


class Client:
    """Raises ConnectionError when the service does not answer, and LookupError for an unknown stream."""

    def __init__(self, url: str = "http://127.0.0.1:8000", *, timeout_s: float = 5.0) -> None:
        self.url = url if "://" in url else f"http://{url}"
        try:
            # A proxy named in the environment cannot reach this machine's loopback.
            local = httpx.URL(self.url).host in ("127.0.0.1", "localhost", "::1")
        except httpx.InvalidURL as error:
            raise ValueError(f"{url!a} is not an HTTP address: {error}") from None
        self._http = httpx.Client(base_url=self.url, timeout=timeout_s, trust_env=not local)

    def estimates(self) -> list[dict[str, Any]]:
        return self._get("/v1/aoa")

    def aoa(self, stream: str) -> dict[str, Any]:
        return self._about(stream, "/aoa")

    def streams(self) -> list[dict[str, Any]]:
        return self._get("/v1/streams")

    def stream(self, stream: str) -> dict[str, Any]:
        return self._about(stream, "")

    def spectrum(self, stream: str) -> dict[str, Any]:
        return self._about(stream, "/spectrum")

    def omega(self, stream: str) -> dict[str, Any]:
        return self._about(stream, "/omega")

    def health(self) -> dict[str, Any]:
        """Return the health, also when the service says that it cannot work."""
        return self._get("/health", also_fine=503)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _about(self, stream: str, route: str) -> Any:
        return self._get(f"/v1/streams/{quote(stream, safe='')}{route}", stream=stream)

    def _get(self, path: str, *, stream: str | None = None, also_fine: int = 200) -> Any:
        try:
            response = self._http.get(path)
        except httpx.HTTPError as error:
            raise ConnectionError(f"no answer from {self.url} ({error}): is `mtdoa serve` running?") from None
        if response.status_code == 404 and stream is not None:
            raise LookupError(f"no stream is named {stream!a}")
        if response.status_code not in (200, also_fine) or "json" not in response.headers.get(
            "content-type", ""
        ):
            raise ConnectionError(
                f"{self.url}{path} did not answer as mtdoa does (HTTP {response.status_code})"
            )
        return response.json()
