"""The HTTP application: its routes, each behind its guard."""

from importlib.metadata import version
from time import monotonic
from typing import Annotated, Any

import msgspec
from fastapi import Depends, FastAPI, Request, Response
from fastapi.encoders import jsonable_encoder
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi_offline import FastAPIOffline

from service.api import change_routes, stream_routes
from service.api.access import Access
from service.api.health import Health, Status
from service.api.output_routes import output_routes
from service.api.page import add_page
from service.api.street_map import StreetMap
from service.outputs.dispatch import Outputs
from service.runtime.fleet import Fleet
from service.settings import Settings
from service.settings.causes import cause
from service.settings.writing import as_toml


class _Json(JSONResponse):
    """It sends a number that is not finite as null, where FastAPI before 0.130 would fail."""

    def render(self, content: Any) -> bytes:
        return msgspec.json.encode(content)


class _Toml(Response):
    media_type = "application/toml"


async def _refuse(_request: Request, error: RequestValidationError) -> Response:
    """Answer a wrong parameter in the shape that /openapi.json states, with our own words in `msg`."""
    findings = [each | {"msg": cause(each | {"loc": each["loc"][1:]})} for each in error.errors()]
    return _Json({"detail": jsonable_encoder(findings)}, 422)


def create_app(settings: Settings, fleet: Fleet, outputs: Outputs, street_map: StreetMap) -> FastAPI:
    access = Access(settings)
    app = FastAPIOffline(
        title="mtdoa",
        version=version("mtdoa"),
        summary="Direction of arrival, with an error bar. Angles are degrees clockwise from boresight.",
        redoc_url=None,
        default_response_class=_Json,
        exception_handlers={RequestValidationError: _refuse},
        # Another site's page does not have the token, so with one any name will do.
        dependencies=[] if settings.token else [Depends(access.require_own_name)],
    )
    app.state.fleet = fleet
    reader = [Depends(access.require_reader)] if settings.token else []
    app.include_router(stream_routes.router, dependencies=reader)
    app.include_router(output_routes(outputs), dependencies=reader)
    app.include_router(street_map.routes(), dependencies=reader)
    changer = [*reader, Depends(access.require_changer)]
    app.include_router(change_routes.router, dependencies=changer)

    @app.get("/v1/settings.toml", dependencies=changer, response_class=_Toml)
    def settings_file() -> str:
        """The running settings, without any token. They name paths, so a change's guards apply."""
        return as_toml(settings, {name: stream.settings for name, stream in fleet.streams().items()})

    @app.head("/health", include_in_schema=False, response_model=None)  # As uptime monitors ask.
    @app.get("/health", responses={503: {"model": Health, "description": "The service cannot work."}})
    async def health(
        response: Response, may_read: Annotated[bool, Depends(access.may_read)]
    ) -> Health | Status:
        """Whether the service works, and what is wrong. Without the token, only `status`."""
        health = Health.read(fleet, outputs, monotonic())
        response.status_code = 200 if health.ready else 503
        return health if may_read else Status(status=health.status)

    add_page(app, street_map.image_source)
    return app
