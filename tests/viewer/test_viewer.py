"""`collage view`: its server on loopback, and its page in headless Chromium."""

import base64
import http.client
import io
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
import skimage.data
import uvicorn
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import collage
from collage.codec.format import container
from collage.evaluation.metrics import psnr
from collage.viewer import server
from tests.helpers import ROOT
from tests.helpers.formats import geotiff, terrain

pytestmark = pytest.mark.slow

NAME = "<img src=x onerror=alert(1)> & 'co'"


@contextmanager
def viewing(folder, *arguments):
    command = [sys.executable, "-m", "collage", "view", *arguments, "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        command, cwd=folder, env=os.environ | {"PYTHONPATH": str(ROOT)}, **pipes
    ) as process:
        try:
            yield process.stdout.readline().split()[0]
        finally:
            process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=30)[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewed")
    Image.fromarray(skimage.data.coffee()).resize((1300, 700)).save(folder / "wide.png")
    Image.fromarray(skimage.data.astronaut()).resize((200, 160)).save(folder / "my photo.png")
    data = collage.encode(collage.read_image(folder / "wide.png"))
    (folder / "wide.clg").write_bytes(data)
    at = data.index(container.ClgFile(data).payload(1)) + 50
    (folder / "damaged.clg").write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    geotiff(folder / "scene.tif", terrain(5, 300, 400), descriptions=(NAME, "", "", "", ""))
    (folder / f"{NAME}.clg").write_bytes(collage.encode_raster(folder / "scene.tif", max_error=0))
    return folder


@pytest.fixture(scope="module")
def wide(folder):
    with viewing(folder, "wide.clg", "--compare", "wide.png") as address:
        yield address


def get(address, path, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read()


@pytest.mark.parametrize(("level", "x", "y"), [(0, 2, 1), (-2, 1, 0), (3, 20, 7), (6, 100, 90)])
def test_a_tile_is_that_part_of_a_decode_at_its_scale(folder, wide, level, x, y):
    tile = Image.open(io.BytesIO(get(wide, f"/tile?level={level}&x={x}&y={y}")[1])).convert("RGB")
    region = [round(value / 2**level) for value in (256 * x, 256 * y, *tile.size)]
    assert (
        tile.tobytes()
        == collage.decode(folder / "wide.clg", scale=2**level, region=region).tobytes()
    )
    assert (
        psnr(
            tile,
            Image.open(io.BytesIO(get(wide, f"/tile?level={level}&x={x}&y={y}&original=1")[1])),
        )
        > 28
    )


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/about", {"Host": "elsewhere.example"}, 400),
        ("/about", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/wide.png", {}, 404),
        ("/../viewer/server.py", {}, 404),
        ("/tile?level=7&x=0&y=0", {}, 400),
        ("/tile?level=0&x=6&y=0", {}, 400),
        ("/tile?level=0&x=nan", {}, 400),
    ],
)
def test_what_the_server_refuses(wide, path, headers, status):
    assert urlsplit(wide).hostname == "127.0.0.1"
    assert (get(wide, path, **headers)[0], get(wide, "/about")[0]) == (status, 200)


def test_work_that_nobody_waits_for_is_dropped():
    started, ended = threading.Event(), threading.Event()

    def slow(query, go_on):
        started.set()
        try:
            for _ in range(3000):
                time.sleep(0.01)
                go_on()
        finally:
            ended.set()

    with server.listen(0) as listener, ThreadPoolExecutor(2) as pool:
        running = uvicorn.Server(
            uvicorn.Config(server.application({"tile": slow}, pool), log_level="critical")
        )
        pool.submit(running.run, [listener])
        with socket.create_connection(listener.getsockname()) as client:
            client.sendall(b"GET /tile HTTP/1.1\r\nHost: localhost\r\n\r\n")
            started.wait(10)
        dropped, running.should_exit = ended.wait(10), True
    assert started.is_set() and dropped


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.clg"], "cannot read"),
        (["wide.clg", "--compare", "my photo.png"], "cannot be its original"),
        (["wide.png", "--compare", "wide.png"], "for a .clg file"),
        (["wide.clg", "--port", "BUSY"], "cannot listen"),
    ],
)
def test_bad_arguments_are_named(cli, folder, monkeypatch, arguments, cause):
    monkeypatch.chdir(folder)
    with server.listen(0) as busy:
        code, _, err = cli(
            "view", *(word.replace("BUSY", str(busy.getsockname()[1])) for word in arguments)
        )
    assert (code, cause in err) == (1, True)


@pytest.fixture(scope="module")
def browser():
    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not program:
        pytest.skip("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    page, trouble = browser.new_page(viewport={"width": 950, "height": 480}, has_touch=True), []
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)
    page.on("request", lambda request: "//127.0.0.1:" in request.url or trouble.append(request))
    yield page
    page.close()
    assert trouble == []


def picture(page):
    """The canvas, once all its tiles have come."""
    expect(page.locator("#map")).to_have_attribute("data-busy", "false", timeout=60000)
    address = page.evaluate("document.getElementById('map').toDataURL()")
    return Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("RGB")


def pointed(page, x, y):
    page.mouse.move(x + 1, y)
    page.mouse.move(x, y)
    return [int(word.strip(",")) for word in page.locator("#pointer").inner_text().split()[1:4:2]]


def test_mouse_touch_and_keys_move_the_view(page, wide):
    page.goto(wide)
    picture(page)
    anchor, middle = pointed(page, 200, 150), pointed(page, 320, 240)
    page.mouse.move(200, 150)
    page.mouse.wheel(0, -500)
    expect(page.locator("#zoom")).to_have_text("1.97×")
    assert pointed(page, 200, 150) == pytest.approx(anchor, abs=1)
    before = picture(page)
    page.mouse.down()
    page.mouse.move(160, 120)
    page.mouse.up()
    assert psnr(before.crop((400, 100, 600, 300)), picture(page).crop((360, 70, 560, 270))) > 40
    page.keyboard.press("0")
    assert pointed(page, 320, 240) == middle == [650, 350]
    touch = page.context.new_cdp_session(page)
    for kind, reach in (("touchStart", 40), ("touchMove", 80)):
        points = [{"x": 320 + way * reach, "y": 240} for way in (-1, 1)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    expect(page.locator("#zoom")).to_have_text("0.985×")
    for _ in range(9):
        page.keyboard.press("+")
    expect(page.locator("#zoom")).to_have_text("64×")
    decoded = picture(page)
    page.locator("#wipe").fill("1")
    assert 25 < psnr(decoded.crop((330, 0, 630, 480)), picture(page).crop((330, 0, 630, 480))) < 70


def test_a_damaged_section_shows_as_such_and_the_rest_loads(page, folder):
    with viewing(folder, "damaged.clg") as address:
        page.goto(address)
        shown = picture(page).crop((0, 68, 640, 412))
    expected = Image.open(folder / "wide.png").resize(shown.size)
    assert psnr(shown.crop((0, 0, 300, 344)), expected.crop((0, 0, 300, 344))) > 24
    assert (220, 50, 50) in [
        colour for _, colour in shown.crop((400, 0, 600, 300)).getcolors(99999)
    ]


def test_a_raster_gives_its_values_and_bands_and_its_names_stay_text(page, folder):
    with viewing(folder, f"{NAME}.clg") as address:
        page.goto(address)
        usual = picture(page)
        assert (page.locator("h1").inner_text(), page.locator("img").count()) == (f"{NAME}.clg", 0)
        x, y = pointed(page, 100, 100)
        values = " ".join(map(str, terrain(5, 300, 400)[:, y, x]))
        expect(page.locator("#pointer")).to_contain_text(
            f"{500001 + 2 * x}.0, {3999999 - 2 * y}.0 · {values}"
        )
        page.get_by_label("First band", exact=True).select_option("4")
        chosen = picture(page)
        assert chosen.getchannel("G") == usual.getchannel("G") and chosen.getchannel(
            "R"
        ) != usual.getchannel("R")
        page.get_by_label("First band's white").fill("1e9")
        page.keyboard.press("Tab")
        assert picture(page).getchannel("R").getextrema() == (0, 0)


def test_a_fractal_zooms_without_end_and_its_command_makes_the_saved_view(
    page, folder, cli, monkeypatch
):
    with viewing(folder, "my photo.png") as address:
        page.goto(address)
        first = picture(page)
        page.locator("#copies").fill("6")
        assert psnr(first, picture(page)) < 25
        page.mouse.move(211, 173)
        for _ in range(50):
            page.mouse.wheel(0, -1000)
        expect(page.locator("#zoom")).to_contain_text("e60×")
        deep = picture(page)
        assert np.asarray(deep).std() > 30 and len(deep.getchannel("G").getcolors()) > 200
        with page.expect_download() as download:
            page.get_by_text("Save the view").click()
        saved, command = Image.open(download.value.path()), page.locator("#command").inner_text()
    monkeypatch.chdir(folder)
    assert cli(*shlex.split(command)[1:])[0] == 0
    assert Image.open("view.png").tobytes() == saved.tobytes()
    assert psnr(deep.reduce(16), saved.resize(deep.size).reduce(16)) > 25
