"""The server of `collage view`, on the loopback interface."""

import io
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import IncompleteRead
from urllib.parse import urlsplit

import pytest
import uvicorn
from PIL import Image

import collage
from collage.evaluation.metrics import psnr
from collage.viewer import server
from collage.viewer.page_routes import page_routes
from tests.helpers.viewer import request, viewing

pytestmark = pytest.mark.slow


def get_image(address, path):
    return Image.open(io.BytesIO(request(address, path).read())).convert("RGB")


@pytest.mark.parametrize(("level", "x", "y"), [(0, 2, 1), (-2, 1, 0), (3, 20, 7), (6, 100, 90)])
def test_a_tile_is_that_part_of_a_decode_at_its_scale(folder, wide, level, x, y):
    path = f"/tile?level={level}&x={x}&y={y}"
    tile = get_image(wide, path)
    scale = 2**level
    region = [round(value / scale) for value in (256 * x, 256 * y, *tile.size)]
    expected = collage.decode(folder / "wide.clg", scale=scale, region=region)
    assert tile.tobytes() == expected.tobytes()
    assert psnr(tile, get_image(wide, f"{path}&original=1")) > 28


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/about", {"Host": "elsewhere.example"}, 400),
        ("/about", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/about", {"Collage-Run": "an earlier one"}, 409),
        ("/wide.png", {}, 404),
        ("/../viewer/server.py", {}, 404),
        ("/tile?level=7&x=0&y=0", {}, 400),
        ("/tile?level=0&x=6&y=0", {}, 400),
        ("/tile?level=0&x=nan", {}, 400),
    ],
)
def test_a_bad_request_is_refused_and_the_server_goes_on(wide, path, headers, status):
    assert urlsplit(wide).hostname == "127.0.0.1"
    assert request(wide, path, **headers).status == status
    assert request(wide, "/about").status == 200


def test_a_view_wider_than_a_4k_screen_is_saved_after_its_progress(fractal):
    view = "level=5&left=0&top=0&width=6000&height=8"
    response = request(fractal, f"/view?{view}&copies=32&contrast=0.45&detail=0.7")
    progress, _, file = response.read().partition(b"\n\n")
    assert progress.split()[5::6] == [b"50", b"100"]
    assert Image.open(io.BytesIO(file)).size == (6000, 8)


def test_a_view_that_is_too_large_to_hold_is_told_the_limit(fractal):
    response = request(fractal, "/view?level=9&left=0&top=0&width=60000&height=9000")
    assert response.status == 400
    assert "60000×9000 px is too large" in response.read().decode()


def test_ctrl_c_does_not_wait_for_the_loop(folder):
    with viewing(folder, "my  photo.png") as address:
        response = request(address, "/loop?copies=2&contrast=0.45&detail=0.7")
        assert response.readline() == b"1\n"
    with pytest.raises(IncompleteRead) as failure:
        response.read()
    assert b"100" not in failure.value.partial.split()


def test_work_that_nobody_waits_for_is_dropped():
    started = threading.Event()
    ended = threading.Event()

    def slow_job(query, check_cancelled):
        started.set()
        try:
            for _ in range(3000):
                time.sleep(0.01)
                check_cancelled()
        finally:
            ended.set()

    with server.listen(0) as listener, ThreadPoolExecutor(2) as pool:
        application = server.application(page_routes({"tile": slow_job}), pool)
        running = uvicorn.Server(uvicorn.Config(application, log_level="critical"))
        pool.submit(running.run, [listener])
        with socket.create_connection(listener.getsockname()) as client:
            client.sendall(b"GET /tile HTTP/1.1\r\nHost: localhost\r\n\r\n")
            started.wait(10)
        ended_early = ended.wait(10)
        running.should_exit = True
    assert started.is_set()
    assert ended_early


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.clg"], "cannot read"),
        (["wide.clg", "--compare", "my  photo.png"], "cannot be its original"),
        (["wide.png", "--compare", "wide.png"], "for a .clg file"),
    ],
)
def test_bad_arguments_are_named(cli, folder, monkeypatch, arguments, cause):
    monkeypatch.chdir(folder)
    status, _, error = cli("view", *arguments)
    assert status == 1
    assert cause in error


def test_a_busy_port_is_named(cli, folder):
    with server.listen(0) as listener:
        _, port = listener.getsockname()
        status, _, error = cli("view", folder / "wide.clg", "--port", port)
    assert status == 1
    assert "cannot listen" in error
