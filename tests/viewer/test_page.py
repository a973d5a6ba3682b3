"""The page of `collage view`, in headless Chromium. Its canvas is 640 × 480 px here."""

import base64
import io
import re
import shlex
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from collage.evaluation.metrics import psnr
from tests.helpers.formats import terrain
from tests.helpers.viewer import MARKUP_NAME, viewing

pytestmark = pytest.mark.slow

DAMAGE_COLOUR = (220, 50, 50)


@pytest.fixture(scope="module")
def browser():
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not program:
        pytest.skip("there is no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A page that fails its test on a script error, a dialog or a request to another host."""
    page = browser.new_page(viewport={"width": 950, "height": 480}, has_touch=True)
    problems = []

    def check_request(request):
        if "//127.0.0.1:" not in request.url:
            problems.append(request)

    page.on("pageerror", lambda error: problems.append(error))
    page.on("dialog", lambda dialog: problems.append(dialog))
    page.on("request", check_request)
    yield page
    page.close()
    assert problems == []


def picture(page):
    """The canvas, once all its tiles have arrived."""
    expect(page.locator("#map")).to_have_attribute("data-busy", "false", timeout=60000)
    data_url = page.evaluate("document.getElementById('map').toDataURL()")
    _, _, png = data_url.partition(",")
    return Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")


def pixel_under(page, x, y):
    """Move the mouse to a point of the canvas, and return the position that the page shows."""
    page.mouse.move(x + 1, y)
    page.mouse.move(x, y)
    position = re.match(r"x (\d+), y (\d+)", page.locator("#pointer").inner_text())
    return [int(number) for number in position.groups()]


def pinch_to_twice_the_size(page):
    session = page.context.new_cdp_session(page)
    for event, reach in (("touchStart", 40), ("touchMove", 80)):
        fingers = [{"x": 320 - reach, "y": 240}, {"x": 320 + reach, "y": 240}]
        session.send("Input.dispatchTouchEvent", {"type": event, "touchPoints": fingers})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_mouse_touch_and_keys_move_the_view(page, wide):
    page.goto(wide)
    picture(page)
    assert pixel_under(page, 320, 240) == [650, 350]

    # The wheel zooms around the pointer.
    anchor = pixel_under(page, 200, 150)
    page.mouse.wheel(0, -500)
    expect(page.locator("#zoom")).to_have_text("1.97×")
    assert pixel_under(page, 200, 150) == pytest.approx(anchor, abs=1)

    # Dragging moves the picture with the pointer.
    before = picture(page)
    page.mouse.down()
    page.mouse.move(160, 120)
    page.mouse.up()
    assert psnr(before.crop((400, 100, 600, 300)), picture(page).crop((360, 70, 560, 270))) > 40

    page.keyboard.press("0")
    assert pixel_under(page, 320, 240) == [650, 350]
    pinch_to_twice_the_size(page)
    expect(page.locator("#zoom")).to_have_text("0.985×")
    for _ in range(9):
        page.keyboard.press("+")
    expect(page.locator("#zoom")).to_have_text("64×")

    # The slider replaces the decoded half by the original, which is similar but not equal.
    right_half = (330, 0, 630, 480)
    decoded = picture(page).crop(right_half)
    page.locator("#wipe").fill("1")
    assert 25 < psnr(decoded, picture(page).crop(right_half)) < 70


def test_a_damaged_section_is_marked_and_the_rest_loads(page, folder):
    with viewing(folder, "damaged.clg") as address:
        page.goto(address)
        shown = picture(page).crop((0, 68, 640, 412))
    expected = Image.open(folder / "wide.png").resize(shown.size)
    intact_part = (0, 0, 300, 344)
    assert psnr(shown.crop(intact_part), expected.crop(intact_part)) > 24
    colours = [colour for _, colour in shown.crop((400, 0, 600, 300)).getcolors(99999)]
    assert DAMAGE_COLOUR in colours


def test_a_raster_shows_its_values_and_bands_and_its_names_stay_text(page, folder):
    with viewing(folder, f"{MARKUP_NAME}.clg") as address:
        page.goto(address)
        usual = picture(page)
        assert page.locator("h1").inner_text() == f"{MARKUP_NAME}.clg"
        assert page.locator("img").count() == 0

        x, y = pixel_under(page, 100, 100)
        map_coordinates = f"{500001 + 2 * x}.0, {3999999 - 2 * y}.0"
        values = " ".join(map(str, terrain(5, 300, 400)[:, y, x]))
        expect(page.locator("#pointer")).to_contain_text(f"{map_coordinates} · {values}")

        page.get_by_label("First band", exact=True).select_option("4")
        chosen = picture(page)
        assert chosen.getchannel("R") != usual.getchannel("R")
        assert chosen.getchannel("G") == usual.getchannel("G")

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
        assert np.asarray(deep).std() > 30
        assert len(deep.getchannel("G").getcolors()) > 200

        with page.expect_download() as download:
            page.get_by_text("Save the view").click()
        saved = Image.open(download.value.path())
        _, *arguments = shlex.split(page.locator("#command").inner_text())

    monkeypatch.chdir(folder)
    status, _, _ = cli(*arguments)
    assert status == 0
    assert Image.open("view.png").tobytes() == saved.tobytes()
    assert psnr(deep.reduce(16), saved.resize(deep.size).reduce(16)) > 25
