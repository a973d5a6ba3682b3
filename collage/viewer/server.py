"""The web server of `collage view` and `collage serve`.

It is meant for one user on one machine. It listens only on the loopback interface, answers only
requests that are addressed to that interface by name, and has no route that takes a file's path.
"""

import asyncio
import socket
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route

from collage.support.checks import check_range
from collage.support.cores import usable_cores
from collage.support.errors import CollageError

HOST = "127.0.0.1"
MAX_THREADS = 4
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_MAX_PORT = 2**16 - 1
_POLL_SECONDS = 0.05  # how often to check whether the client still waits for an answer

Result = TypeVar("Result")
# Slow work calls this between its steps. It raises if nobody waits for the result any more.
CheckCancelled = Callable[[], None]


class _RequestCancelled(Exception):
    """Ends work whose result nobody waits for."""


class Work:
    """The slow work for one request. It runs in a thread, and stops when the client leaves."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._cancelled = threading.Event()

    def check_cancelled(self) -> None:
        """Raise if the client has left, or the server is stopping."""
        if self._cancelled.is_set():
            raise _RequestCancelled

    async def run(self, step: Callable[[], Result]) -> Result:
        """Call `step` in a worker thread and return its result, or raise if the client leaves."""

        def run_if_wanted() -> Result:
            self.check_cancelled()  # The client may have left while this waited for a thread.
            return step()

        pool = self._request.app.state.pool
        result = asyncio.get_running_loop().run_in_executor(pool, run_if_wanted)
        try:
            while not result.done() and not await self._request.is_disconnected():
                await asyncio.wait([result], timeout=_POLL_SECONDS)
        finally:
            if result.cancel():  # It had not finished.
                self._cancelled.set()
        self.check_cancelled()
        return result.result()

    async def stream(
        self, pieces: Iterator[bytes], status: int = 200, headers: Mapping[str, str] = HEADERS
    ) -> Response:
        """Send pieces as they are made. Each is one step, so other requests get their turn.

        An error in the first piece is raised here. A later one ends the connection, which tells
        the client that the answer is incomplete.
        """

        async def next_piece() -> bytes | None:
            return await self.run(lambda: next(pieces, None))

        async def body(piece: bytes | None) -> AsyncIterator[bytes]:
            while piece is not None:
                yield piece
                piece = await next_piece()

        first_piece = await next_piece()
        return StreamingResponse(body(first_piece), status, headers)


def work_route(path: str, answer: Callable[[Request, Work], Awaitable[Response]]) -> Route:
    """Return a route that gives `answer` a `Work` to run, and refuses cross-site requests."""

    async def endpoint(request: Request) -> Response:
        # Another site could not read the answer, but it should not set the machine to work either.
        if request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
            return refusal(403, "this server does not answer other sites")
        return await answer(request, Work(request))

    return Route(path, endpoint)


def refusal(status: int, reason: str) -> Response:
    """Return an error as plain text."""
    return PlainTextResponse(reason, status, HEADERS)


def listen(port: int) -> socket.socket:
    """Open a listening socket on the loopback interface.

    Args:
        port: The port, or 0 for any free one.

    Raises:
        CollageError: If the port is in use or not permitted.
    """
    check_range("port", port, 0, _MAX_PORT, whole=True)
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        # Python appends the address to the reason, in brackets.
        reason = error.strerror.partition(" (")[0] if error.strerror else error
        raise CollageError(f"cannot listen on port {port}: {reason}") from error


def address_of(listener: socket.socket) -> str:
    """Return the server's address, with a slash at its end."""
    _, port = listener.getsockname()
    return f"http://{HOST}:{port}/"


def serve(routes: Sequence[Route], listener: socket.socket) -> None:
    """Serve the routes until the user presses Ctrl-C."""
    with ThreadPoolExecutor(min(usable_cores(), MAX_THREADS)) as pool:
        config = uvicorn.Config(
            application(routes, pool),
            log_level="critical",
            timeout_graceful_shutdown=1,
            lifespan="off",
        )
        uvicorn.Server(config).run([listener])


def application(routes: Sequence[Route], pool: ThreadPoolExecutor) -> Starlette:
    """Build the web application, which does its `Work` in the threads of `pool`."""

    def explain(request: Request, error: Exception) -> Response:
        return refusal(400, str(error))

    app = Starlette(
        routes=routes,
        middleware=[Middleware(TrustedHostMiddleware, allowed_hosts=[HOST, "localhost"])],
        exception_handlers={CollageError: explain, _RequestCancelled: explain},
    )
    app.state.pool = pool
    return app
