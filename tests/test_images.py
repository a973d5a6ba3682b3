import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from collage import CollageError, CollageWarning, metrics
from collage.bits import Reader, pack
from collage.files import atomic, write_bytes
from collage.images import as_image, read_image, to_image, to_tensor, write_image
from collage.methods import nearest_setting


def test_tensors_round_trip(photo):
    for image in (photo, photo.convert("L")):
        assert to_image(to_tensor(image)).tobytes() == image.tobytes()


def test_exif_orientation_is_applied(tmp_path, photo):
    exif = Image.Exif()
    exif[0x0112] = 6
    photo.transpose(Image.Transpose.ROTATE_90).save(tmp_path / "turned.png", exif=exif)
    assert read_image(tmp_path / "turned.png").tobytes() == photo.tobytes()


def test_sixteen_bits_are_scaled_not_clipped(tmp_path):
    Image.fromarray(np.array([[0, 257 * 100, 65535]], np.uint16)).save(tmp_path / "deep.png")
    with pytest.warns(CollageWarning, match="16-bit"):
        assert list(read_image(tmp_path / "deep.png").tobytes()) == [0, 100, 255]


def test_transparency_is_laid_over_white_aloud():
    pixels = np.array([[[10, 20, 30, 0], [10, 20, 30, 255]]], np.uint8)
    with pytest.warns(CollageWarning, match="transparency"):
        assert list(as_image(pixels).tobytes()) == [255, 255, 255, 10, 20, 30]
    assert list(as_image(pixels, flatten=False).tobytes()) == [10, 20, 30] * 2


@pytest.mark.parametrize(
    ("mode", "expected"), [("1", "L"), ("LA", "L"), ("P", "RGB"), ("CMYK", "RGB"), ("RGBA", "RGB")]
)
def test_modes(photo, mode, expected):
    assert as_image(photo.convert(mode)).mode == expected


@pytest.mark.parametrize(
    "bad",
    [
        np.zeros((0, 4)),
        np.zeros((3, 8, 8)),
        np.full((2, 2), 7.0),
        np.full((2, 2), np.nan),
        np.ones((2, 2), int),
        "a.png",
    ],
)
def test_what_is_no_image_is_refused(bad):
    with pytest.raises(CollageError):
        as_image(bad)


def test_unreadable_files_are_named(tmp_path, photo):
    write_image(tmp_path / "whole.png", photo)
    (tmp_path / "cut.png").write_bytes((tmp_path / "whole.png").read_bytes()[:900])
    (tmp_path / "text.png").write_text("hello")
    for name in ("cut.png", "text.png", "absent.png"):
        with pytest.raises(CollageError, match=name):
            read_image(tmp_path / name)


def test_scenes_beyond_pillows_limit_open(tmp_path, photo, monkeypatch):
    photo.save(tmp_path / "scene.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    assert read_image(tmp_path / "scene.png").size == photo.size
    assert Image.MAX_IMAGE_PIXELS == 100


def test_a_failed_write_loses_nothing(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(CollageError, match="cannot write"), atomic(tmp_path / "kept") as scratch:
        scratch.write_text("half")
        raise OSError("disk full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


def test_a_link_is_written_through_and_a_pipe_is_left_alone(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write_bytes(tmp_path / "link", b"new")
    assert (tmp_path / "target").read_bytes() == b"new"
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(CollageError, match="not an ordinary file"):
        write_bytes(tmp_path / "pipe", b"new")


def test_psnr_is_true_and_the_wrapped_one_is_not(photo):
    grey = Image.new("RGB", photo.size, (128, 128, 128))
    assert metrics.psnr(photo, grey) == pytest.approx(peak_signal_noise_ratio(np.asarray(photo), np.asarray(grey)))
    assert metrics.psnr(photo, grey) < 15 < 27 < metrics.wrapped_psnr(photo, grey)
    assert metrics.ssim(photo, grey) < 0.5 < metrics.ssim(photo, photo) == 1


@given(
    st.integers(1, 31).flatmap(
        lambda width: st.tuples(st.just(width), st.lists(st.integers(0, 2**width - 1), min_size=1))
    )
)
def test_packing_equals_a_string_of_bits(case):
    width, values = case
    bits = "".join(str(value >> plane & 1) for plane in range(width) for value in values)
    bits += "0" * (-len(bits) % 8)
    data = pack(np.array(values), width)
    assert data == int(bits, 2).to_bytes(len(bits) // 8)
    assert Reader(data, "it").packed(len(values), width).tolist() == values


@given(
    st.floats(1, 1e7),
    st.sampled_from([lambda s: 50 + s**2, lambda s: round(100 * 1.07**s), lambda s: 10 + 1000 * (s // 30)]),
)
def test_the_search_finds_what_trying_every_setting_finds(target, size_at):
    best = min(abs(np.log(size_at(setting) / target)) for setting in range(101))
    assert abs(np.log(size_at(nearest_setting(size_at, target, range(101), 35, 0)) / target)) == pytest.approx(best)
