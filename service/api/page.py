"""The live page. Its files hold no data, so they need no token."""

from importlib.resources import files

from fastapi import FastAPI, HTTPException, Response

# Not from `mimetypes`: some systems call a script text/plain, and browsers then refuse the module.
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)


def add_page(app: FastAPI, image_source: str) -> None:
    """`image_source` is where the street map's tiles come from, if there is one."""
    headers = {
        "Content-Security-Policy": _POLICY.format(images=f"'self' {image_source}".strip()),
        "X-Content-Type-Options": "nosniff",
        # Public tile servers refuse a page that does not say where it is from.
        "Referrer-Policy": "origin" if "://" in image_source else "no-referrer",
        "Cache-Control": "no-cache",
    }
    assets = {
        file.name: (file.read_bytes(), media_type)
        for file in (files("service") / "web").iterdir()
        if (media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]))
    }

    @app.get("/web/{name}", include_in_schema=False)
    async def asset(name: str) -> Response:
        if name not in assets:
            raise HTTPException(404, "the page has no such file")
        content, media_type = assets[name]
        return Response(content, headers=headers, media_type=media_type)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def home() -> Response:
        return await asset("index.html")
