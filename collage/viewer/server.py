"""The viewer's web server.

It is meant for one user on one machine. It listens only on the loopback interface, answers only
requests that are addressed to that interface by name, and has no route that takes a file's path.
"""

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
MAX_THREADS = 4
_POLL_SECONDS = 0.05  # how often to check whether the browser still waits for an answer
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

# An image is sent as PNG, bytes as they are, and a dict as JSON.
Answer = Image.Image | bytes | dict[str, Any]
# A job answers one kind of request. It gets the request's values, and a function to call between
# slow steps, which raises if the browser has cancelled the request.
Job = Callable[[Query, Callable[[], None]], Answer]


class _RequestCancelled(Exception):
    """Ends a job whose answer nobody waits for."""


def listen(port: int) -> socket.socket:
    """Open a listening socket on the loopback interface.

    Args:
        port: The port, or 0 for any free one.

    Raises:
        CollageError: If the port is in use or not permitted.
    """
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        # Python appends the address to the reason, in brackets.
        reason = error.strerror.partition(" (")[0] if error.strerror else error
        raise CollageError(f"cannot listen on port {port}: {reason}") from error


def serve(jobs: dict[str, Job], listener: socket.socket) -> None:
    """Serve the page, and each job under its name, until the user presses Ctrl-C."""
    with ThreadPoolExecutor(min(usable_cores(), MAX_THREADS)) as pool:
        config = uvicorn.Config(
            application(jobs, pool),
            log_level="critical",
            timeout_graceful_shutdown=1,
            lifespan="off",
        )
        uvicorn.Server(config).run([listener])


def application(jobs: dict[str, Job], pool: ThreadPoolExecutor) -> Starlette:
    """Build the web application, which runs its jobs in the threads of `pool`."""
    routes = [Route("/", _file_endpoint(PAGE / "index.html"))]
    for file in [*PAGE.glob("*.css"), *PAGE.glob("*.js")]:
        routes.append(Route(f"/{file.name}", _file_endpoint(file)))
    for name, job in jobs.items():
        routes.append(Route(f"/{name}", _job_endpoint(job, pool)))
    host_check = Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"])
    return Starlette(routes=routes, middleware=[host_check])


def _file_endpoint(file: Path) -> Callable[[Request], Response]:
    def endpoint(request: Request) -> Response:
        return Response(file.read_bytes(), headers=_HEADERS, media_type=_MEDIA_TYPES[file.suffix])

    return endpoint


def _job_endpoint(job: Job, pool: ThreadPoolExecutor) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(request: Request) -> Response:
        # Another site could not read the answer, but it should not set the machine to work either.
        if request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
            return PlainTextResponse("this server answers only its own page", 403, _HEADERS)

        cancelled = threading.Event()
        query = Query(request.query_params)
        response = asyncio.get_running_loop().run_in_executor(pool, _run_job, job, query, cancelled)
        try:
            while not response.done() and not await request.is_disconnected():
                await asyncio.wait([response], timeout=_POLL_SECONDS)
        finally:
            cancelled.set()  # This has no effect on a job that has finished.
        return await response

    return endpoint


def _run_job(job: Job, query: Query, cancelled: threading.Event) -> Response:
    def check_cancelled() -> None:
        if cancelled.is_set():
            raise _RequestCancelled

    try:
        check_cancelled()  # The request may have been cancelled while it waited for a thread.
        return _to_response(job(query, check_cancelled))
    except (CollageError, _RequestCancelled) as error:
        return PlainTextResponse(str(error), 400, _HEADERS)


def _to_response(answer: Answer) -> Response:
    if isinstance(answer, dict):
        return Response(json.dumps(answer), headers=_HEADERS, media_type="application/json")
    if isinstance(answer, bytes):
        return Response(answer, headers=_HEADERS, media_type="application/octet-stream")
    png = io.BytesIO()
    answer.save(png, "PNG", compress_level=1)
    return Response(png.getvalue(), headers=_HEADERS, media_type="image/png")
