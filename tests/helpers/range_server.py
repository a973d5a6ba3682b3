"""A web server on the loopback interface that serves one file, and counts what it sends."""

import re
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Served:
    """The file, how the server misbehaves, and what it has been asked for."""

    data: bytes
    ignores_ranges: bool = False
    drops: int = 0  # how many of the next answers break off in the middle
    url: str = ""
    paths: list = field(default_factory=list)
    sent: list = field(default_factory=list)  # the (start, stop) of each body


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_HEAD(self):
        self.answer(with_body=False)

    def do_GET(self):
        self.answer(with_body=True)

    def answer(self, with_body):
        served = self.server.served
        served.paths.append(self.path)
        if self.path == "/moved.clg":
            self.send_head(302, 0, Location="/a.clg")
            return
        if self.path.partition("?")[0] != "/a.clg":
            self.send_head(404, 0)
            return

        size = len(served.data)
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if wanted and not served.ignores_ranges:
            start, stop = int(wanted[1]), min(int(wanted[2]) + 1, size)
            self.send_head(
                206, stop - start, **{"Content-Range": f"bytes {start}-{stop - 1}/{size}"}
            )
        else:
            start, stop = 0, size
            self.send_head(200, size)
        if not with_body:
            return
        if served.drops:
            served.drops -= 1
            stop = (start + stop) // 2
            self.close_connection = True
        served.sent.append((start, stop))
        self.wfile.write(served.data[start:stop])

    def send_head(self, status, length, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": length, **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving(data, **faults):
    """Serve `data` as /a.clg, and a redirect to that as /moved.clg."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.served = Served(data, url=f"http://127.0.0.1:{server.server_port}/a.clg", **faults)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server.served
        finally:
            server.shutdown()
