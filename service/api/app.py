"""The routes."""

from collections.abc import Callable, Sequence
from importlib.metadata import version
from time import monotonic
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Response
from fastapi.responses import RedirectResponse
from fastapi_offline import FastAPIOffline

from service.api.health import Health
from service.api.models import Aoa, OmegaCurve, Spectrum, StreamStatus
from service.reports import StreamReport, WorkerReport

Reports = Callable[[], Sequence[WorkerReport]]

_UNKNOWN: dict[int | str, dict[str, Any]] = {404: {"description": "No stream has this name."}}


def create_app(reports: Reports) -> FastAPI:
    app = FastAPIOffline(
        title="mtdoa",
        version=version("mtdoa"),
        summary="Direction of arrival, with an error bar. Angles are degrees clockwise from boresight.",
        redoc_url=None,
    )
    app.include_router(_data_routes(reports))

    @app.get("/health", responses={503: {"model": Health, "description": "The service cannot work."}})
    async def health(response: Response) -> Health:
        """Whether the service works, and what is wrong."""
        health = Health.of(reports(), monotonic())
        response.status_code = 200 if health.ready else 503
        return health

    @app.get("/", include_in_schema=False)
    async def home() -> RedirectResponse:
        return RedirectResponse("docs")

    return app


def _data_routes(reports: Reports) -> APIRouter:
    router = APIRouter(prefix="/v1")

    def latest() -> dict[str, StreamReport]:
        streams = [stream for worker in reports() for stream in worker.streams]
        streams.sort(key=lambda stream: (stream.name, stream.received_at))
        return {stream.name: stream for stream in streams}

    async def named(name: str) -> StreamReport:
        if (stream := latest().get(name)) is None:
            raise HTTPException(404, f"no stream is named {name[:70]!a}")
        return stream

    Named = Annotated[StreamReport, Depends(named)]

    @router.get("/aoa")
    async def all_estimates() -> list[Aoa]:
        """Every stream's current estimate."""
        return [Aoa.of(stream, monotonic()) for stream in latest().values()]

    @router.get("/streams")
    async def all_streams() -> list[StreamStatus]:
        """Every stream's settings, rate, load, last error and counters."""
        return [StreamStatus.of(stream, monotonic()) for stream in latest().values()]

    @router.get("/streams/{name}", responses=_UNKNOWN)
    async def one_stream(stream: Named) -> StreamStatus:
        """One stream's settings, rate, load, last error and counters."""
        return StreamStatus.of(stream, monotonic())

    @router.get("/streams/{name}/aoa", responses=_UNKNOWN)
    async def one_estimate(stream: Named) -> Aoa:
        """One stream's current estimate."""
        return Aoa.of(stream, monotonic())

    # These two compute on demand, so they are not async: they run in a thread, off the event loop.

    @router.get("/streams/{name}/spectrum", responses=_UNKNOWN)
    def spectrum(stream: Named) -> Spectrum:
        """The MT spatial spectrum, and the plain one."""
        return Spectrum.of(stream, monotonic())

    @router.get("/streams/{name}/omega", responses=_UNKNOWN)
    def omega(stream: Named) -> OmegaCurve:
        """The empirical MSE against ω."""
        return OmegaCurve.of(stream, monotonic())

    return router
