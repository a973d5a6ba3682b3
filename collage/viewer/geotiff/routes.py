"""The routes of `collage serve`, which answer HTTP's range requests."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from collage.images.sidecars import PAM
from collage.support.errors import CollageError
from collage.viewer.geotiff.virtual_file import VirtualGeoTiff
from collage.viewer.server import HEADERS, CheckCancelled, Work, refusal, work_route

_ONE_RANGE = re.compile(r"bytes=(?P<first>[0-9]{0,20})-(?P<last>[0-9]{0,20})")

Read = Callable[[range, CheckCancelled], Iterator[bytes]]


def served_names(paths: Sequence[Path]) -> list[str]:
    """Return a different name for each file, which ends in .tif and needs no quotes in a shell."""
    names: list[str] = []
    for path in paths:
        stem = re.sub(r"[^\w.-]", "_", path.stem)
        name = f"{stem}.tif"
        number = 1
        while name in names:
            number += 1
            name = f"{stem}-{number}.tif"
        names.append(name)
    return names


def geotiff_routes(name: str, file: VirtualGeoTiff) -> list[Route]:
    """Return the route of a file, and that of its `.aux.xml` if it has one."""

    def read_sidecar(span: range, check_cancelled: CheckCancelled) -> Iterator[bytes]:
        yield file.sidecar[span.start : span.stop]

    routes = [_range_route(name, "image/tiff", file.length, file.read)]
    if file.sidecar:
        routes.append(_range_route(name + PAM, "text/xml", len(file.sidecar), read_sidecar))
    return routes


def _range_route(name: str, media_type: str, length: int, read: Read) -> Route:
    async def answer(request: Request, work: Work) -> Response:
        headers = HEADERS | {"Accept-Ranges": "bytes", "Content-Type": media_type}
        span = _requested_span(request.headers.get("Range", ""), length)
        if span is None:
            status = 200
            span = range(length)
        elif len(span) > 0:
            status = 206
            headers["Content-Range"] = f"bytes {span.start}-{span.stop - 1}/{length}"
        else:
            # The range holds none of the file's bytes.
            return Response(None, 416, HEADERS | {"Content-Range": f"bytes */{length}"})

        headers["Content-Length"] = str(len(span))
        if request.method == "HEAD":
            return Response(None, status, headers)
        try:
            return await work.stream(read(span, work.check_cancelled), status, headers)
        except CollageError as error:
            return refusal(500, str(error))

    return work_route(f"/{name}", answer)


def _requested_span(header: str, length: int) -> range | None:
    """Return the bytes that a Range header asks for, or None if it does not name one range."""
    match = _ONE_RANGE.fullmatch(header)
    if not match or not (match["first"] or match["last"]):
        return None
    if not match["first"]:  # "-N" stands for the last N bytes.
        return range(max(length - int(match["last"]), 0), length)
    stop = int(match["last"]) + 1 if match["last"] else length
    return range(int(match["first"]), min(stop, length))
