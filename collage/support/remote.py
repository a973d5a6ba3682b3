"""Reading parts of a file at a URL, in few requests, through fsspec."""

import bisect
import os
import re
import time
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from collage.support.errors import CollageError, ReadError, warn
from collage.support.files import RangeFile

Result = TypeVar("Result")

_HEAD_BYTES = 2**13  # These usually hold the header, the metadata and the index.
_READ_AHEAD_BYTES = 64
_MAX_REQUEST_BYTES = 2**23
_CACHED_REQUESTS = 4
_ATTEMPTS = 3
_RETRY_SECONDS = 0.2
_TIMEOUT_SECONDS = 60
_URL = re.compile(r"[a-z][a-z0-9+.-]+(::[a-z][a-z0-9+.-]+)*://", re.IGNORECASE)
_INSTALL_HINT = "install neural-collages with the extra `remote`"


def is_url(source: object) -> bool:
    """Return whether this is a URL. A `Path` never is one, so no file's name can pass for one."""
    return isinstance(source, str) and _URL.match(source) is not None


class Span(NamedTuple):
    """A range of bytes."""

    start: int
    stop: int


class RemoteFile(RangeFile):
    """A read-only file that fetches only the bytes that are read. It is not thread-safe.

    Three things save requests. The start of the file, its "head", is kept once it is fetched.
    Adjacent spans that `expect` has announced are fetched together. The last few responses are
    cached.

    Args:
        url: Any URL that fsspec has a file system for.
        storage_options: The options of that file system, such as credentials.

    Raises:
        CollageError: If fsspec does not know the kind of URL.
        ReadError: From any method, if the bytes cannot be fetched in a few attempts.
    """

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None = None) -> None:
        self._url = url
        self._head = b""
        self._planned: list[Span] = []
        self._fetched: OrderedDict[Span, bytes] = OrderedDict()
        self._system, self._path = _file_system(url, dict(storage_options or {}))
        size = self._with_retries(lambda: self._system.info(self._path).get("size"))
        if size is None:  # Without the size, ranges cannot be checked.
            self._head = self._with_retries(lambda: self._system.cat_file(self._path))
            size = len(self._head)
        super().__init__(size)

    def expect(self, spans: Iterable[Span]) -> None:
        """Announce what will be read next, so that neighbouring spans share a request."""
        planned: list[Span] = []
        for span in sorted(spans):
            last = planned[-1] if planned else None
            if last and last.stop == span.start and span.stop - last.start <= _MAX_REQUEST_BYTES:
                planned[-1] = Span(last.start, span.stop)
            else:
                planned.append(span)
        self._planned = planned

    def read_range(self, start: int, stop: int) -> bytes:
        span = Span(start, stop)
        planned = self._planned_request_for(span)
        continues_head = span.start <= len(self._head) and span.stop <= _MAX_REQUEST_BYTES
        if planned is None and continues_head:
            self._extend_head(span.stop)
        if span.stop <= len(self._head):
            return self._head[span.start : span.stop]

        request = self._cached_request_for(span) or planned or span
        data = self._fetch_cached(request)
        return data[span.start - request.start : span.stop - request.start]

    def _cached_request_for(self, span: Span) -> Span | None:
        for request in self._fetched:
            if _covers(request, span):
                return request
        return None

    def _fetch_cached(self, request: Span) -> bytes:
        """Fetch a span unless it is cached, and evict the least recently used one if need be."""
        if request not in self._fetched:
            self._fetched[request] = self._fetch(request)
        self._fetched.move_to_end(request)
        if len(self._fetched) > _CACHED_REQUESTS:
            self._fetched.popitem(last=False)
        return self._fetched[request]

    def _planned_request_for(self, span: Span) -> Span | None:
        index = bisect.bisect_right(self._planned, span.start, key=lambda own: own.start) - 1
        if index < 0 or not _covers(self._planned[index], span):
            return None
        request = self._planned[index]
        return Span(request.start, min(request.stop, self.size))

    def _extend_head(self, stop: int) -> None:
        """Keep the start of the file, and read ahead, since it is parsed in small steps."""
        known = len(self._head)
        if stop <= known:
            return
        wanted = max(stop + _READ_AHEAD_BYTES, _HEAD_BYTES)
        data = self._fetch(Span(known, min(wanted, self.size)))
        # If the server ignores ranges, `_fetch` has made the whole file the head already.
        if len(self._head) == known:
            self._head += data

    def _fetch(self, span: Span) -> bytes:
        def attempt() -> bytes:
            data = self._system.cat_file(self._path, start=span.start, end=span.stop)
            if len(data) not in (span.stop - span.start, self.size):
                raise ConnectionError("the answer has the wrong length")
            return data

        data = self._with_retries(attempt)
        if len(data) == span.stop - span.start:
            return data
        warn(f"{self._url}: the server ignores ranges, so the whole file was fetched")
        self._head = data
        return data[span.start : span.stop]

    def _with_retries(self, request: Callable[[], Result]) -> Result:
        attempt = 1
        while True:
            try:
                return request()
            except MemoryError:
                raise
            except Exception as error:  # Every file system has errors of its own.
                cause = error.__cause__ or error
                if attempt == _ATTEMPTS or _is_permanent(cause):
                    raise ReadError(f"cannot read {self._url}: {_reason(cause)}") from error
            time.sleep(attempt * _RETRY_SECONDS)
            attempt += 1


def _covers(outer: Span, inner: Span) -> bool:
    return outer.start <= inner.start and inner.stop <= outer.stop


def _file_system(url: str, options: dict[str, Any]) -> tuple[Any, str]:
    try:
        import fsspec

        if url.lower().startswith(("http://", "https://")):
            options = _http_defaults() | options
        return fsspec.core.url_to_fs(url, **options)
    except ImportError as error:
        hint = _INSTALL_HINT if error.name in ("fsspec", "aiohttp") else error
        raise CollageError(f"cannot read {url}: {hint}") from error
    except (ValueError, TypeError) as error:
        raise CollageError(f"cannot read {url}: {error}") from error


class _Redirected(Exception):
    """The server names another URL, which the user has not asked for."""


async def _refuse_redirects(response: Any) -> None:
    if response.status in (301, 302, 303, 307, 308):
        raise _Redirected(response.headers.get("Location", ""))


def _http_defaults() -> dict[str, Any]:
    """Give up on a server that stalls, and follow no redirect."""
    import aiohttp

    timeout = aiohttp.ClientTimeout(sock_connect=_TIMEOUT_SECONDS, sock_read=_TIMEOUT_SECONDS)
    client = {"timeout": timeout, "raise_for_status": _refuse_redirects, "trust_env": True}
    return {"allow_redirects": False, "client_kwargs": client}


def _is_permanent(error: BaseException) -> bool:
    """Return whether asking again would only bring the same answer."""
    # Status 429 (too many requests) and the server's own errors may pass with time.
    is_refusal = 400 <= getattr(error, "status", 0) < 429
    return is_refusal or isinstance(error, FileNotFoundError | PermissionError | _Redirected)


def _reason(error: BaseException) -> str:
    if isinstance(error, _Redirected):
        return f"it redirects to {str(error)!r}; give that URL if you trust it"
    if isinstance(error, FileNotFoundError):
        return "there is no such file"
    if getattr(error, "status", None):
        return f"the server answers with status {error.status}"  # type: ignore[attr-defined]
    if isinstance(error, OSError) and error.errno and error.errno > 0:
        return os.strerror(error.errno)
    detail = " ".join(str(error).split()) or type(error).__name__
    return f"the transfer failed ({detail})"
