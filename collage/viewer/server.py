"""The viewer's server. It listens on loopback, answers only to its own name, and has no route that takes a path."""

import asyncio
import io
import json
import socket
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import uvicorn
from PIL import Image
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from collage.support.cores import usable_cores
from collage.support.errors import CollageError
from collage.viewer.query import Query

HOST = "127.0.0.1"
PAGE = Path(__file__).parent / "page"
_FILES = {
    "/": "text/html",
    "/viewer.css": "text/css",
    **dict.fromkeys(("/main.js", "/map.js", "/tiles.js"), "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_POLL_SECONDS = 0.05

# From a request's values, and a function that raises once nobody waits for the answer, to the answer.
Job = Callable[[Query, Callable[[], None]], Image.Image | bytes | dict[str, Any]]


class _Abandoned(Exception):
    pass


def _response(answer: Image.Image | bytes | dict[str, Any]) -> Response:
    if isinstance(answer, dict):
        return Response(json.dumps(answer), headers=_HEADERS, media_type="application/json")
    if isinstance(answer, bytes):
        return Response(answer, headers=_HEADERS, media_type="application/octet-stream")
    answer.save(file := io.BytesIO(), "PNG", compress_level=1)
    return Response(file.getvalue(), headers=_HEADERS, media_type="image/png")


def _endpoint(job: Job, pool: ThreadPoolExecutor) -> Callable[[Request], Awaitable[Response]]:
    async def answer(request: Request) -> Response:
        # Another site cannot read the answer, but it should not set the machine to work either.
        if request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
            return PlainTextResponse("this server answers only its own page", 403, _HEADERS)
        gone = threading.Event()

        def go_on() -> None:
            if gone.is_set():
                raise _Abandoned

        def work() -> Response:
            try:
                go_on()
                return _response(job(Query(request.query_params), go_on))
            except (CollageError, _Abandoned) as error:
                return PlainTextResponse(str(error), 400, _HEADERS)

        working = asyncio.get_running_loop().run_in_executor(pool, work)
        try:
            while not (working.done() or await request.is_disconnected()):
                await asyncio.wait([working], timeout=_POLL_SECONDS)
        finally:
            gone.set()
        return await working

    return answer


def _file(name: str, kind: str) -> Callable[[Request], Response]:
    return lambda _: Response(
        (PAGE / (name[1:] or "index.html")).read_bytes(), headers=_HEADERS, media_type=kind
    )


def application(jobs: dict[str, Job], pool: ThreadPoolExecutor) -> Starlette:
    routes = [Route(name, _file(name, kind)) for name, kind in _FILES.items()]
    routes += [Route(f"/{name}", _endpoint(job, pool)) for name, job in jobs.items()]
    return Starlette(
        routes=routes,
        middleware=[Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"])],
    )


def listen(port: int) -> socket.socket:
    """Port 0 takes any that is free."""
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        raise CollageError(
            f"cannot listen on port {port}: {error.strerror.partition(' (')[0] if error.strerror else error}"
        ) from error


def serve(jobs: dict[str, Job], listener: socket.socket) -> None:
    """Until Ctrl-C."""
    with ThreadPoolExecutor(min(usable_cores(), 4)) as pool:
        config = uvicorn.Config(
            application(jobs, pool),
            log_level="critical",
            timeout_graceful_shutdown=1,
            lifespan="off",
        )
        uvicorn.Server(config).run([listener])
