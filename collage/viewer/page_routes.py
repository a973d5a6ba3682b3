"""The routes of `collage view`: the page's own files, and the jobs that the page asks for."""

import io
import json
import secrets
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from PIL import Image
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from collage.viewer.query import Query
from collage.viewer.server import HEADERS, CheckCancelled, Work, refusal, work_route

PAGE = Path(__file__).parent / "page"
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}

# An image is sent as PNG, a dict as JSON, and bytes as they are, at once or piece by piece.
Answer = Image.Image | dict[str, Any] | bytes | Iterator[bytes]
# A job answers one kind of request, given the request's values.
Job = Callable[[Query, CheckCancelled], Answer]


def page_routes(jobs: dict[str, Job]) -> list[Route]:
    """Return the routes of the page, and of each job under its name.

    Each run of the server has a random name, which the page gets from /run and sends back with its
    requests. So a page that has outlived its server never shows the tiles of the next one.
    """
    run = secrets.token_hex(8)
    routes = [
        _file_route("/", PAGE / "index.html"),
        Route("/run", lambda _: Response(run, headers=HEADERS, media_type="text/plain")),
    ]
    for file in [*PAGE.glob("*.css"), *PAGE.glob("*.js")]:
        routes.append(_file_route(f"/{file.name}", file))
    for name, job in jobs.items():
        routes.append(_job_route(f"/{name}", job, run))
    return routes


def png_of(image: Image.Image) -> bytes:
    """Return an image as a lightly compressed PNG, with its ICC profile."""
    png = io.BytesIO()
    image.save(png, "PNG", compress_level=1)
    return png.getvalue()


def _file_route(path: str, file: Path) -> Route:
    def endpoint(request: Request) -> Response:
        return Response(file.read_bytes(), headers=HEADERS, media_type=_MEDIA_TYPES[file.suffix])

    return Route(path, endpoint)


def _job_route(path: str, job: Job, run: str) -> Route:
    async def answer(request: Request, work: Work) -> Response:
        if request.headers.get("Collage-Run", run) != run:
            return refusal(409, "the server has been restarted")
        query = Query(request.query_params)
        result = await work.run(lambda: job(query, work.check_cancelled))
        if isinstance(result, Image.Image):
            png = await work.run(partial(png_of, result))
            return Response(png, headers=HEADERS, media_type="image/png")
        if isinstance(result, dict):
            return Response(json.dumps(result), headers=HEADERS, media_type="application/json")
        if isinstance(result, bytes):
            return Response(result, headers=HEADERS, media_type="application/octet-stream")
        return await work.stream(result)

    return work_route(path, answer)
