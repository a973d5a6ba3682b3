import io
import json
import subprocess
import sys

import numpy as np
import pytest
import skimage.data
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms

import collage
from collage import CollageError, CollageWarning
from collage.baselines.standard import StandardCodec
from collage.benchmark.curves import ssimulacra2
from collage.benchmark.parts import estimated_bits
from collage.codec.format import container
from collage.codec.format.entropy import SymbolReader
from collage.codec.model.model_file import Architecture
from collage.codec.network import saving
from collage.codec.opening import parse_clg
from collage.codec.runtime import store
from collage.evaluation.metrics import bpp, psnr


def levels(image):
    return np.asarray(image, int)


@pytest.fixture(scope="module")
def data(photo):
    return collage.encode(photo)


@pytest.fixture(scope="module")
def other_model(tmp_path_factory):
    path, architecture = (
        tmp_path_factory.mktemp("model") / "mine.safetensors",
        Architecture(8, 4, 4),
    )
    saving.save(path, architecture, *saving.build(architecture))
    return path


@given(st.integers(1, 70), st.integers(1, 70), st.sampled_from(["L", "RGB"]))
def test_any_size_and_mode_comes_back(photo, width, height, mode):
    image = photo.crop((40, 30, 40 + width, 30 + height)).convert(mode)
    decoded = collage.decode(collage.encode(image, quality=90))
    assert (decoded.size, decoded.mode) == (image.size, mode)
    assert psnr(image, decoded) > 39


def test_quality_runs_from_small_to_fine(photo):
    files = [collage.encode(photo, quality=quality) for quality in (1, 25, 50, 75, 100)]
    sizes, qualities = (
        [len(file) for file in files],
        [psnr(photo, collage.decode(file)) for file in files],
    )
    assert (sizes, qualities) == (sorted(set(sizes)), sorted(set(qualities)))
    assert qualities[-1] > 48


@pytest.mark.parametrize(
    "pixels",
    [
        np.random.default_rng(0).integers(2, size=(64, 96, 3), dtype=np.uint8) * 255,
        np.indices((64, 64)).sum(0).astype(np.uint8) % 2 * 255,
        np.pad(np.full((1, 1, 3), (255, 0, 255), np.uint8), ((40, 40), (40, 40), (0, 0))),
        np.full((64, 64, 3), 255, np.uint8),
        np.repeat(np.uint8([[[255, 0, 0], [0, 255, 255]]]), 40, 1).repeat(40, 0),
    ],
    ids=["noise", "checkerboard", "dot", "white", "complements"],
)
def test_images_unlike_any_training_data(pixels):
    assert psnr(Image.fromarray(pixels), collage.decode(collage.encode(pixels, quality=100))) > 48


@pytest.mark.parametrize(("target", "effort"), [(0.3, 1), (1.0, 1), (3.0, 1), (0.6, 3)])
def test_bpp_lands_within_two_percent(photo, target, effort):
    assert bpp(collage.encode(photo, bpp=target, effort=effort), photo) == pytest.approx(
        target, rel=0.02
    )


@pytest.mark.parametrize("target", [0.001, 50])
def test_an_impossible_bpp_warns(photo, target):
    with pytest.warns(CollageWarning, match="nearest"):
        assert collage.decode(collage.encode(photo, bpp=target)).size == photo.size


def test_it_beats_webp_and_effort_pays():
    image = Image.fromarray(skimage.data.coffee()[100:292, 200:456])
    webp = StandardCodec("webp", 40)
    theirs = webp.encode(image)
    quick, slow = (
        collage.encode(image, bpp=bpp(theirs, image), effort=effort) for effort in (1, 4)
    )
    assert psnr(image, webp.decode(theirs)) + 0.5 < psnr(image, collage.decode(quick))
    assert psnr(image, collage.decode(quick)) + 0.05 < psnr(image, collage.decode(slow))


def test_files_are_as_long_as_the_model_says():
    file = parse_clg(collage.encode(skimage.data.astronaut()))
    assert 8 * len(file.payload(0)) == pytest.approx(
        estimated_bits(store.open_model(), file), rel=0.01
    )


def contrasty():
    """Bright clouds over dark ground."""
    ground, clouds = (
        skimage.data.grass()[:128, :128] * 0.3,
        skimage.data.camera()[100:228, 150:278] > 100,
    )
    return Image.fromarray(
        np.dstack([np.where(clouds, 245, ground * tint) for tint in (0.8, 1, 0.6)]).astype(np.uint8)
    )


@pytest.mark.parametrize("tune", ["psnr", "perceptual"])
def test_quality_rises_with_every_setting_on_a_contrasty_scene(tune):
    image = contrasty()
    scores = [
        psnr(image, collage.decode(collage.encode(image, quality=q, tune=tune)))
        for q in range(1, 101, 9)
    ]
    assert scores == sorted(scores) and scores[-1] > 48


def test_twenty_saves_lose_little(photo):
    for original in (photo, contrasty()):
        image = first = collage.decode(collage.encode(original, quality=80))
        for _ in range(19):
            image = collage.decode(collage.encode(image, quality=80))
        assert psnr(original, image) > psnr(original, first) - 3


@pytest.mark.parametrize("effort", [1, 2])
def test_the_perceptual_tune_trades_psnr_for_looks(effort):
    image = Image.fromarray(skimage.data.chelsea()[:256, :320])
    files = [
        collage.encode(image, bpp=0.5, tune=tune, effort=effort) for tune in ("psnr", "perceptual")
    ]
    plain, tuned = map(collage.decode, files)
    assert [collage.info(file).tune for file in files] == ["psnr", "perceptual"]
    assert ssimulacra2(image, tuned) > ssimulacra2(image, plain) + 1 and psnr(image, tuned) < psnr(
        image, plain
    )


def test_decoding_at_2x_beats_lanczos(photo):
    data = collage.encode(photo.reduce(2), quality=85)
    enlarged = collage.decode(data).resize(photo.size, Image.Resampling.LANCZOS)
    assert psnr(photo, collage.decode(data, scale=2)) > psnr(photo, enlarged)


@pytest.mark.parametrize("scale", [2, 3, 11])
def test_a_magnified_decode_pools_back_to_the_plain_one(data, scale):
    assert psnr(collage.decode(data), collage.decode(data, scale=scale).reduce(scale)) > 48


@pytest.mark.parametrize("scale", [1 / 70, 1 / 8, 0.2, 1 / 2, 0.9, 1.5])
@pytest.mark.parametrize("model", [None, "aerial-1"])
def test_any_scale_is_near_the_resized_original(scale, model):
    image = Image.fromarray(skimage.data.astronaut()[:250, 100:407])
    decoded = collage.decode(collage.encode(image, quality=70, model=model), scale=scale)
    assert decoded.size == (round(307 * scale + 1e-9), round(250 * scale + 1e-9))
    # Pillow's box filter is a true mean over areas only from a finer grid.
    assert (
        psnr(image.resize((307 * 5, 250 * 5)).resize(decoded.size, Image.Resampling.BOX), decoded)
        > 30
    )


def test_a_thumbnail_decodes_no_fine_level(monkeypatch):
    data, passes, read = collage.encode(skimage.data.astronaut()), [], SymbolReader.read
    monkeypatch.setattr(
        SymbolReader,
        "read",
        lambda reader, runs: passes.append(len(runs.indexes)) or read(reader, runs),
    )
    (image := Image.open(io.BytesIO(data))).thumbnail((32, 32))
    assert (image.size, sum(passes)) == ((32, 32), 16 * 16 * 48)


@pytest.mark.parametrize("turned", [False, True])
def test_sections_leave_no_seam(turned, monkeypatch):
    y, x = np.mgrid[:64, :2100]
    pixels = (128 + 60 * np.sin(x / 90) + 30 * np.cos(y / 17 + x / 300)).astype(np.uint8)
    data = collage.encode(pixels.T.copy() if turned else pixels, quality=10)

    def worst_step():
        """In grey levels, of the error from one column to the next."""
        decoded = levels(collage.decode(data))
        return np.abs(np.diff((decoded.T if turned else decoded) - pixels)).mean(0).max()

    assert collage.info(data).sections == 3
    assert psnr(collage.decode(data), collage.decode(data, scale=2).reduce(2)) > 48
    faded = worst_step()
    monkeypatch.setattr("collage.codec.pictures.overlaps._blend", lambda old, new, _: new)
    assert faded < 1.3 < worst_step()


def test_arrays_and_images_give_the_same_file(photo, data):
    assert collage.encode(np.asarray(photo)) == collage.encode(np.asarray(photo) / 255) == data


def test_the_callers_torch_settings_change_nothing(photo, data):
    expected = collage.decode(data).tobytes()
    with torch.autocast("cpu", torch.bfloat16), torch.inference_mode():
        assert (collage.encode(photo), collage.decode(data).tobytes()) == (data, expected)
        assert collage.decode(collage.encode(photo.resize((37, 99)), effort=2)).size == (37, 99)


@pytest.mark.parametrize(
    "options",
    [
        {"quality": 0},
        {"quality": "50"},
        {"quality": True},
        {"bpp": -1},
        {"bpp": float("nan")},
        {"quality": 5, "bpp": 1},
        {"effort": 9},
        {"tune": "eye"},
        {"threads": 0},
        {"model": "absent"},
    ],
)
def test_bad_options_are_named(photo, options):
    with pytest.raises(CollageError, match=next(iter(options))):
        collage.encode(photo, **options)


def test_a_file_asks_for_its_own_model(photo, data, other_model):
    mine = collage.encode(photo, model=other_model)
    assert psnr(photo, collage.decode(mine, model=other_model)) > 28
    assert collage.decode(data, model=other_model) == collage.decode(data)
    with pytest.raises(CollageError, match=f"needs model {collage.info(mine).model}"):
        collage.decode(mine)


def test_pillow_opens_and_saves(tmp_path, photo):
    photo = photo.copy()
    photo.info["icc_profile"] = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    photo.save(tmp_path / "a.clg", quality=70)
    data = (tmp_path / "a.clg").read_bytes()
    assert data == collage.encode(photo, quality=70)
    with Image.open(tmp_path / "a.clg") as image:
        assert (image.format, image.size, image.info["icc_profile"]) == (
            "CLG",
            photo.size,
            photo.info["icc_profile"],
        )
        assert image.tobytes() == collage.decode(data).tobytes()
    with pytest.raises(OSError, match="truncated"):
        Image.open(io.BytesIO(data[:-9]))


def test_a_profile_that_could_not_be_read_back_is_refused(photo):
    image = photo.copy()
    image.info["icc_profile"] = bytes(container.MAX_METADATA + 1)
    with pytest.raises(CollageError, match="ICC profile"):
        collage.encode(image)


def test_importing_the_package_registers_the_format_without_loading_torch():
    code = "import sys, collage, PIL.Image as I; print(I.EXTENSION['.clg'], 'torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [
        "CLG",
        "False",
    ]


def test_the_commands(cli, photo, tmp_path):
    photo.save("in.png")
    code, out, _ = cli("encode", "in.png", "-o", "a.clg", "--bpp", 0.8)
    size = (tmp_path / "a.clg").stat().st_size
    assert (code, out) == (0, f"a.clg: {size} bytes, {8 * size / (150 * 110):.4f} bpp\n")
    assert "150x110 px, RGB" in cli("info", "a.clg")[1]
    assert json.loads(cli("info", "a.clg", "--json")[1])["bytes"] == size
    assert cli("decode", "a.clg", "-o", "out.png", "--scale", 2)[0] == 0
    assert Image.open("out.png").size == (300, 220)
    assert cli("encode", "in.png", "-o", "a.clg", "--bpp", 99)[2].startswith("warning: ")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["encode", "absent.png", "-o", "whole.clg"], "cannot read absent.png"),
        (["encode", "kept.png", "-o", "kept.png"], "also an input"),
        (["encode", "kept.png", "-o", "kept.png/a.clg"], "cannot write"),
        (["decode", "cut.clg", "-o", "kept.png"], "cut.clg: the .clg file is truncated"),
        (["decode", "whole.clg", "-o", "kept.png", "--scale", 300], "limits"),
        (["decode", "whole.clg", "-o", "out.txt"], "image suffix"),
        (["decode", "whole.clg", "-o", "out.png", "--model", "kept.png"], "not a codec model"),
        (["encode", "whole.clg", "-o", "kept.png"], "another format"),
        (["info", "kept.png"], "not a .clg file"),
    ],
)
def test_failing_commands_name_the_cause_and_lose_nothing(
    cli, photo, data, tmp_path, arguments, cause
):
    photo.save("kept.png")
    (tmp_path / "cut.clg").write_bytes(data[:-9])
    (tmp_path / "whole.clg").write_bytes(data)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, _, err = cli(*arguments)
    assert (code, cause in err, err.count("\n")) == (1, True, 0)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
