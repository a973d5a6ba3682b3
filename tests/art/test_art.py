import re
import sys

import imageio_ffmpeg
import numpy as np
import pytest
import skimage.data
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageSequence

import collage
from collage import CollageError, Fractal, Viewport
from collage.arrays.tensors import to_image, to_tensor
from collage.art import zoom
from collage.art.fit import fit_closed_form, fit_hypernetwork, fixed_point
from collage.art.maps import Maps
from collage.art.render import Axis, Renderer
from collage.evaluation.metrics import psnr
from collage.operator import contract
from collage.training import Run, Schedule


def levels(image):
    return np.asarray(image, int)


def random_maps(copies=4, textured=False):
    torch.manual_seed(0)
    texture = (
        [torch.rand(3, 512, 512) - 0.5, 0.1 * torch.randn(3, copies, copies, 4)] if textured else []
    )
    return Maps(
        contract(torch.randn(3, copies, copies, 4), 0.8),
        0.3 + 0.4 * torch.rand(3, copies, copies),
        None,
        *texture,
    )


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "textured"])
def decoded(request):
    """A fractal of a 64 px picture, and the operator's own decode of it at 16×."""
    maps = random_maps(textured=request.param)
    return Fractal(maps, (64, 64)), levels(to_image(maps.collage(16).decode(16).image))


@pytest.mark.slow
@given(st.integers(0, 1000), st.integers(0, 1000), st.integers(1, 600), st.integers(1, 600))
def test_a_viewport_equals_the_same_crop_of_a_full_decode(decoded, left, top, width, height):
    fractal, whole = decoded
    expected = whole[top : top + height, left : left + width]
    assert (
        np.abs(
            levels(fractal.render(16, Viewport(left, top, *expected.shape[1::-1]))) - expected
        ).max()
        <= 1
    )


@pytest.mark.slow
def test_a_viewport_equals_the_crop_where_nothing_divides(photo):
    fractal = collage.fractalize(photo, copies=7, rotations=True)
    assert (
        np.abs(
            levels(fractal.render(9, Viewport(333, 471, 601, 97)))
            - levels(fractal.render(9))[471:568, 333:934]
        ).max()
        <= 1
    )


@pytest.mark.parametrize("depth", [10, 40])
def test_a_deep_view_is_the_picture_under_the_composed_maps(depth):
    """With one upright copy a range, the range at any depth is a·picture + b in closed form."""
    weights, offsets = 0.97 + 0.02 * torch.rand(1, 4, 4, 1), 0.02 * torch.rand(1, 4, 4)
    renderer, path = Renderer(Maps(weights, offsets)), torch.randint(4, (depth, 2)).tolist()
    a, b, top, left = 1.0, 0.0, 0, 0
    for row, column in path:
        a, b = a * weights[0, row, column, 0], b + a * offsets[0, row, column]
        top, left = 4 * top + row, 4 * left + column
    view = renderer.means(*(Axis.pixels(64 * start, 1, 64, 64 * 4**depth) for start in (top, left)))
    torch.testing.assert_close(
        view, a * renderer.means(*[Axis.pixels(0, 1, 64, 64)] * 2) + b, atol=3e-4, rtol=0
    )
    assert view.std() > 0.005


def test_a_faint_deep_view_can_be_stretched(photo):
    fractal, view = collage.fractalize(photo), Viewport(10**10, 10**10, 64, 64)
    assert levels(fractal.render(10**9, view)).std((0, 1)).max() < 3
    assert levels(fractal.render(10**9, view, stretch=True)).std((0, 1)).min() > 25


def test_a_flat_picture_has_nothing_to_stretch():
    assert (
        levels(collage.fractalize(Image.new("RGB", (75, 75), "red")).render(2, stretch=True))
        .std((0, 1))
        .max()
        < 1
    )


def test_the_closed_form_recovers_a_true_fractal():
    maps = random_maps()
    found = fit_closed_form(fixed_point(maps, 16), 4)
    torch.testing.assert_close(found.weights, maps.weights, atol=5e-3, rtol=0)
    torch.testing.assert_close(found.offsets, maps.offsets, atol=5e-3, rtol=0)


@pytest.mark.slow
def test_the_hypernetwork_comes_near_the_closed_form(photo):
    image = photo.resize((32, 32))
    pixels = to_tensor(image)[0]
    trained = fit_hypernetwork(
        pixels, 8, {"width": 32, "blocks": 4, "kernel": 3}, Schedule(200, 1, 1e-2), Run()
    )
    quality = [
        psnr(image, to_image(fixed_point(maps, 4)))
        for maps in (trained, fit_closed_form(pixels, 8))
    ]
    assert quality[0] > quality[1] - 1.5
    assert quality[0] > psnr(image, image.reduce(4).resize((32, 32), 0)) + 1


def test_from_afar_the_photo_and_close_up_its_copies_even_where_it_is_smooth():
    pixels = skimage.data.camera()[::2, ::2].copy()
    pixels[:32, :32] = 128
    image = Image.fromarray(pixels)
    result = collage.fractalize(image).render(8)
    assert psnr(image.reduce(8), result.reduce(64)) > 24
    copies = levels(result).reshape(32, 64, 32, 64).swapaxes(1, 2).reshape(-1, 4096)
    likeness = np.corrcoef(levels(image.reduce(4)).ravel(), copies)[0, 1:]
    assert likeness[0] > 0.95
    assert np.quantile(likeness, 0.05) > 0.6
    assert levels(collage.fractalize(image, contrast=0).render(8))[:64, :64].std() < 1


@pytest.mark.parametrize("size", [(1, 1), (3, 200), (101, 67)])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_any_shape_keeps_its_mode(photo, size, mode):
    image = photo.resize(size).convert(mode)
    for fractal in (
        collage.fractalize(image, copies=5),
        collage.texturize(image, photo.convert("L")),
    ):
        result = fractal.render(3)
        assert (result.size, result.mode) == ((3 * size[0], 3 * size[1]), mode)
        assert abs(levels(result).mean() - levels(image).mean()) < 15


def test_magnified_texture_has_the_textures_full_resolution():
    texture, flat = (
        np.random.default_rng(0).integers(256, size=(128, 128), dtype=np.uint8),
        np.full((32, 32), 128, np.uint8),
    )

    def tile(weight):
        return levels(
            collage.texturize(
                flat, texture, copies=4, texture_weight=weight, image_weight=0
            ).render(16)
        )[:128, :128]

    assert (
        max(
            np.corrcoef(tile(0.5).ravel(), np.rot90(texture, turn).ravel())[0, 1]
            for turn in range(4)
        )
        > 0.99
    )
    assert tile(0.5).std() == pytest.approx(2 * tile(0.25).std(), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"rotations": True, "detail": 0, "copies": 6}])
def test_the_zoom_ends_where_it_starts_and_never_jumps(photo, options):
    fractal = collage.fractalize(photo, **options)
    frames = [levels(frame) for frame in fractal.zoom(150, 40)]
    last = zoom.frame(fractal._renderer, zoom.target(fractal._renderer), (150, 110), 1.0)
    assert np.abs(levels(last) - frames[0]).max() <= 1
    changes = [np.abs(a - b).mean() for a, b in zip(frames, frames[1:] + frames[:1], strict=True)]
    assert changes[-1] < 1.25 * max(changes[0], changes[-2])
    # Brightness may drift with the view, but not back and forth from one frame to the next.
    assert np.abs(np.diff([frame.mean() for frame in frames + frames[:2]], 2)).max() < 2.5


def test_zoom_frames_do_not_alias(photo):
    renderer = collage.fractalize(photo)._renderer
    for progress in (0.05, 0.15, 0.9):
        frame, fine = (zoom.frame(renderer, (9, 9), (side, side), progress) for side in (72, 576))
        assert psnr(frame, fine.resize((72, 72), Image.Resampling.BICUBIC)) > 40


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["webp", "gif", "mp4"])
def test_the_command_writes_a_picture_and_a_loop(cli, photo, suffix):
    photo.save("in.png")
    assert (
        cli(
            "fractalize",
            "in.png",
            "-o",
            "out.png",
            "--scale",
            2,
            "--zoom",
            f"loop.{suffix}",
            "--frames",
            5,
            "--zoom-size",
            60,
        )[0]
        == 0
    )
    assert Image.open("out.png").tobytes() == collage.fractalize(photo).render(2).tobytes()
    if suffix == "mp4":
        assert imageio_ffmpeg.count_frames_and_secs("loop.mp4")[0] == 5
    else:
        loop = Image.open(f"loop.{suffix}")
        assert (loop.size, loop.info["loop"], len(list(ImageSequence.Iterator(loop)))) == (
            (60, 44),
            0,
            5,
        )


def test_the_commands_viewports_and_texture(cli, photo):
    photo.save("in.png")
    expected = (
        collage.texturize(photo, photo)
        .render(10**6, Viewport(30_499_980, 19_999_985, 40, 30))
        .tobytes()
    )
    for where in (["40x30", "--at", "30.5,20"], ["40x30+30499980+19999985"]):
        assert (
            cli(
                "texturize",
                "in.png",
                "--texture",
                "in.png",
                "-o",
                "out.png",
                "--scale",
                10**6,
                "--viewport",
                *where,
            )[0]
            == 0
        )
        assert Image.open("out.png").tobytes() == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--scale", 1000], "150000×110000 px is too large to hold.*--viewport"),
        (["--scale", 0], "scale"),
        (["--viewport", "9000x10"], "does not lie within"),
        (["--viewport", "big"], "WxH"),
        (["--viewport", "8x8", "--at", "1,2,3"], "--at"),
        (["--copies", 1], "copies"),
        (["--contrast", "nan"], "contrast"),
        (["--zoom", "loop.avi"], "gif"),
        (["--zoom", "loop.mp4"], "video extra"),
    ],
)
def test_bad_requests_are_refused_and_write_nothing(
    cli, photo, tmp_path, monkeypatch, options, cause
):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    photo.save("in.png")
    code, _, err = cli("fractalize", "in.png", "-o", "out.png", *options)
    assert code == 1
    assert re.search(cause, err)
    assert [path.name for path in tmp_path.iterdir()] == ["in.png"]


def test_python_callers_are_refused_too(photo):
    with pytest.raises(CollageError, match="viewport="):
        collage.fractalize(photo).render(10**6)
