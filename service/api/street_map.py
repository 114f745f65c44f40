"""The street map under the plan: a tile server's, or one from an MBTiles file."""

import contextlib
import html
import re
import sqlite3
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import APIRouter, Path, Response
from pydantic import BaseModel, Field

from service.errors import SetupError
from service.settings import Settings
from service.settings.text import user_path

_PICTURES = {"png": "image/png", "jpg": "image/jpeg", "jpeg": "image/jpeg", "webp": "image/webp"}
_USUAL_MOST_ZOOM = 19
_Number = Annotated[int, Path(ge=0, le=2**30)]


class Tiles(BaseModel):
    url: str = Field(description="With {z}, {x} and {y}.")
    attribution: str
    min_zoom: int = 0
    max_zoom: int = _USUAL_MOST_ZOOM


class StreetMap:
    def __init__(self, settings: Settings) -> None:
        """Raise `SetupError` if the file is not one of pictures."""
        self.tiles: Tiles | None = None
        self.image_source = ""
        """What the page's content policy must allow."""
        self._file = self._media_type = ""
        if not (given := settings.map_tiles):
            return
        if "://" in given:
            parts = urlsplit(url := given.replace("{s}", "a").replace("{r}", ""))
            credit = "© OpenStreetMap contributors" if "openstreetmap" in url else f"Map: {parts.hostname}"
            self.tiles = Tiles(url=url, attribution=settings.map_attribution or credit)
            self.image_source = f"{parts.scheme}://{parts.netloc}"
            return
        self._file, self.image_source = f"{user_path(given).absolute().as_uri()}?mode=ro", "blob:"
        try:
            facts = dict(self._rows("SELECT name, value FROM metadata"))
            [(least, most)] = self._rows(
                "SELECT (SELECT min(zoom_level) FROM tiles), max(zoom_level) FROM tiles"
            )
        except sqlite3.Error as error:
            raise SetupError(f"map_tiles: {given} cannot be read as MBTiles: {error}") from None
        if most is None or (kind := str(facts.get("format", "png")).lower()) not in _PICTURES:
            raise SetupError(
                f"map_tiles: {given} has no PNG, JPEG or WebP tiles, and vector ones cannot be drawn"
            )
        self._media_type = _PICTURES[kind]
        credit = html.unescape(
            re.sub("<[^>]*>", "", str(facts.get("attribution") or facts.get("name") or ""))
        )
        credit = settings.map_attribution or credit[:300]
        self.tiles = Tiles(url="v1/map/{z}/{x}/{y}", attribution=credit, min_zoom=least, max_zoom=most)

    def routes(self) -> APIRouter:
        router = APIRouter(prefix="/v1")

        @router.get("/map")
        def street_map() -> Tiles | None:
            """The tiles that the page lays the plan on, or null if `map_tiles` is unset."""
            return self.tiles

        @router.get("/map/{z}/{x}/{y}", include_in_schema=False)
        def tile(z: Annotated[int, Path(ge=0, le=30)], x: _Number, y: _Number) -> Response:
            query = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?"
            rows = (
                self._rows(query, z, x, 2**z - 1 - y) if self._file else []
            )  # Its rows count from the south.
            if not rows:  # A file covers only so much, and that is no error.
                return Response(status_code=204)
            return Response(
                rows[0][0], media_type=self._media_type, headers={"X-Content-Type-Options": "nosniff"}
            )

        return router

    def _rows(self, query: str, *values: int) -> list[tuple]:
        with contextlib.closing(sqlite3.connect(self._file, uri=True)) as file:
            return file.execute(query, values).fetchall()
