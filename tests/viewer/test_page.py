"""The page of `collage view`, in headless Chromium."""

import base64
import io
import re
import shlex
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from PIL import Image, ImageCms
from playwright.sync_api import expect, sync_playwright

from collage.evaluation.metrics import psnr
from tests.helpers.viewer import ADOBE_RGB, MARKUP_NAME, scene_samples, viewing

pytestmark = pytest.mark.slow

DAMAGE_COLOUR = (220, 50, 50)
CHEQUER_COLOURS = {(102, 102, 102), (153, 153, 153)}

expect.set_options(timeout=60_000)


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


@contextmanager
def watched_page(browser, width, height, pixel_ratio):
    """A page that fails its test on a script error, a dialog or a request to another host."""
    viewport = {"width": width, "height": height}
    page = browser.new_page(viewport=viewport, device_scale_factor=pixel_ratio, has_touch=True)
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


@pytest.fixture
def page(browser):
    """A page whose canvas has 640 × 480 px."""
    with watched_page(browser, 950, 480, pixel_ratio=1) as page:
        yield page


@pytest.fixture
def phone(browser):
    """A narrow page with three pixels to each CSS pixel."""
    with watched_page(browser, 320, 500, pixel_ratio=3) as page:
        yield page


def picture(page):
    """The canvas, once all its tiles have arrived."""
    expect(page.locator("#map")).to_have_attribute("data-busy", "false")
    data_url = page.evaluate("document.getElementById('map').toDataURL()")
    _, _, png = data_url.partition(",")
    return Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")


def pixel_under(page, x, y):
    """Move the mouse to a point of the canvas, and return the position that the page shows."""
    page.mouse.move(x + 1, y)
    page.mouse.move(x, y)
    position = re.match(r"x (\d+), y (\d+)", page.locator("#pointer").inner_text())
    return [int(number) for number in position.groups()]


def in_srgb(image):
    """What LittleCMS makes of an image in Adobe RGB."""
    return ImageCms.profileToProfile(image, io.BytesIO(ADOBE_RGB), ImageCms.createProfile("sRGB"))


def middle(image, size):
    left = (image.width - size[0]) // 2
    top = (image.height - size[1]) // 2
    return image.crop((left, top, left + size[0], top + size[1]))


def saved_view(page):
    with page.expect_download(timeout=60_000) as download:
        page.get_by_text("Save the view").click()
    return Image.open(download.value.path())


def wait_for_the_address(page):
    """The page writes its address after a pause, which is shorter than this timer."""
    picture(page)
    page.evaluate("new Promise((resolve) => setTimeout(resolve, 400))")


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
    page.keyboard.press("p")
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


def test_a_comparison_shows_the_true_pixels_in_their_own_colours(phone, folder):
    photo = Image.open(folder / "my  photo.png")
    with viewing(folder, "photo.clg", "--compare", "my  photo.png") as address:
        phone.goto(address)
        phone.get_by_role("button", name="1:1").tap()
        expect(phone.locator("#zoom")).to_have_text("1×")
        phone.get_by_role("button", name="Zoom in").tap()
        phone.get_by_role("button", name="Zoom in").tap()
        wipe = phone.get_by_role("slider", name="Share of the original")
        wipe.fill("0")
        decoded = middle(picture(phone), (800, 640))
        wipe.fill("1")
        original = middle(picture(phone), (800, 640))
        phone.keyboard.press("p")
        enlarged = middle(picture(phone), (800, 640))

    assert decoded == original != enlarged
    shown = decoded.reduce(4)
    assert shown.resize(decoded.size, Image.Resampling.NEAREST) == decoded
    assert psnr(shown, in_srgb(photo)) > 45 > psnr(shown, photo) + 10


def test_a_raster_shows_its_bands_and_its_names_stay_text(page, raster):
    page.goto(raster)
    with_data = (0, 0, 400, 480)
    usual = picture(page).crop(with_data)
    assert page.locator("h1").inner_text() == f"{MARKUP_NAME}.clg"

    x, y = pixel_under(page, 100, 100)
    map_coordinates = f"{500001 + 2 * x}.0, {3999999 - 2 * y}.0"
    first, second, *_ = scene_samples()[:, y, x]
    values = f"{MARKUP_NAME}: {first}, Band 2: {second}"
    expect(page.locator("#pointer")).to_contain_text(f"{map_coordinates} · {values}")
    assert page.locator("img").count() == 0

    page.get_by_label("Red band", exact=True).select_option("4")
    chosen = picture(page).crop(with_data)
    assert chosen.getchannel("R") != usual.getchannel("R")
    assert chosen.getchannel("G") == usual.getchannel("G")

    page.get_by_label("Red band's white").fill("1e9")
    page.keyboard.press("Tab")
    assert picture(page).crop(with_data).getchannel("R").getextrema() == (0, 0)


def test_a_tap_and_the_keys_show_every_bands_value_or_that_there_is_none(phone, raster):
    phone.goto(raster)
    # The picture is 320 CSS pixels wide, so each of its pixels takes 4.
    no_data = picture(phone).crop((780, 300, 900, 500))
    assert {colour for _, colour in no_data.getcolors()} == CHEQUER_COLOURS

    def check_values(x):
        expect(phone.locator("#pixel-name")).to_have_text(f"The pixel at x {x}, y 30")
        *plain, height = scene_samples()[:, 30, x]
        expected = [*map(str, plain), f"{height / 2 - 100:g} m (stored {height})"]
        assert phone.locator("#values dd").all_inner_texts() == expected
        assert phone.locator("#values dt").last.inner_text() == "height"

    phone.touchscreen.tap(42, 152)
    check_values(10)
    phone.keyboard.press("ArrowRight")
    check_values(20)
    phone.touchscreen.tap(240, 152)
    expect(phone.locator("#pointer")).to_contain_text("· no data")


def test_the_address_keeps_the_place_and_the_bands(page, raster):
    page.goto(raster)
    page.get_by_label("Red band", exact=True).select_option("7")
    page.get_by_label("Green band's white").fill("20000")
    page.mouse.click(200, 100)
    page.mouse.wheel(0, 130)
    expect(page.locator("#zoom")).not_to_have_text("8×")
    wait_for_the_address(page)
    before = picture(page)

    page.reload()
    assert psnr(picture(page), before) > 50
    page.goto(f"{raster}run")
    page.go_back()
    assert psnr(picture(page), before) > 50

    # Values that make no sense are ignored.
    file = page.url.partition("&")[0]
    page.goto(f"{file}&zoom=none&x=-1&red-band=99&green-white=x")
    assert psnr(picture(page), before) > 50


def test_the_page_follows_its_server_through_a_restart(page, folder):
    with viewing(folder, "photo.clg") as address:
        page.goto(address)
        picture(page)
    page.keyboard.press("+")
    expect(page.locator("#status")).to_contain_text("cannot be reached")
    port = urlsplit(address).port

    with viewing(folder, "photo.clg", "--port", port):
        expect(page.locator("#status")).to_have_text("")
        expect(page.locator("#zoom")).to_have_text("6×")
    with viewing(folder, f"{MARKUP_NAME}.clg", "--port", port):
        expect(page.locator("h1")).to_have_text(f"{MARKUP_NAME}.clg")
        expect(page.locator("#zoom")).to_have_text("8×")


def test_failed_tiles_load_when_the_connection_is_back(page, raster):
    page.goto(raster)
    page.keyboard.press("1")
    picture(page)
    page.context.set_offline(True)
    page.get_by_label("Show one band as grey").check()
    expect(page.locator("#status")).to_contain_text("cannot be reached")
    page.context.set_offline(False)
    expect(page.locator("#status")).to_have_text("")
    red, green, _ = middle(picture(page), (30, 30)).split()
    assert red == green
    assert len(red.getcolors()) > 10


def test_sliders_have_names_fit_a_finger_and_leave_the_keys_working(phone, fractal):
    phone.goto(f"{fractal}#file=my++photo.png&zoom=0&x=100&y=80")
    for name in ("Copies", "Contrast", "Detail"):
        assert phone.get_by_role("slider", name=name, exact=True).bounding_box()["height"] >= 44

    slider = phone.get_by_role("slider", name="Copies")
    slider.click()
    expect(slider).to_have_value("65")
    phone.keyboard.press("ArrowRight")
    phone.keyboard.press("+")
    expect(phone).to_have_url(re.compile(r"zoom=1&x=400\..*copies=65"))

    # A slider that is reached with the keyboard keeps the arrows.
    phone.keyboard.press("Tab")
    phone.keyboard.press("ArrowRight")
    wait_for_the_address(phone)
    phone.reload()
    expect(phone.locator("#command")).to_contain_text("--copies 65 --contrast 0.5")


def test_a_fractal_keeps_its_profile_on_the_screen_and_in_the_saved_view(page, fractal):
    page.goto(f"{fractal}#file=my++photo.png&zoom=0&x=100&y=80")
    shown = middle(picture(page), (200, 160))
    saved = saved_view(page)
    assert saved.info["icc_profile"] == ADOBE_RGB
    assert psnr(shown, in_srgb(saved)) > 45 > psnr(shown, saved) + 10


def test_saving_the_loop_shows_progress_and_can_be_cancelled(page, fractal):
    page.goto(fractal)
    page.get_by_text("Save the loop").click()
    expect(page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"^\d\d?$"))
    page.get_by_text("Cancel").click()
    expect(page.get_by_text("Save the loop")).to_be_enabled()
    expect(page.locator("#save-error")).to_have_text("")


def test_a_fractal_zooms_without_end_and_its_command_makes_the_saved_view(
    page, folder, fractal, cli, monkeypatch
):
    page.goto(fractal)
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

    saved = saved_view(page)
    page.locator("#command").click()
    _, *arguments = shlex.split(page.evaluate("getSelection().toString()"))
    monkeypatch.chdir(folder)
    status, _, _ = cli(*arguments)
    assert status == 0
    assert Image.open("view.png").tobytes() == saved.tobytes()
    assert psnr(deep.reduce(16), in_srgb(saved).resize(deep.size).reduce(16)) > 25


def test_the_deepest_zoom_has_a_picture_and_a_way_back(page, fractal):
    x = (200 << 10_000) // 7
    y = (160 << 10_000) // 3
    page.goto(f"{fractal}#file=my++photo.png&zoom=10000&x={x}&y={y}")
    expect(page.locator("#zoom")).to_have_text("2.0e3010×")
    assert np.asarray(picture(page)).std((0, 1)).min() > 20
    page.keyboard.press("1")
    expect(page).to_have_url(re.compile(r"zoom=0&x=28\.571&y=53\.333"))
