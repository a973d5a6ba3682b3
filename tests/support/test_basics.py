"""Files, metrics, bit packing and the search for a setting."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from collage import CollageError
from collage.arrays.bits import Reader, pack
from collage.evaluation import metrics
from collage.evaluation.methods import nearest_setting
from collage.support.files import atomic, write_bytes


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
    assert metrics.psnr(photo, grey) == pytest.approx(
        peak_signal_noise_ratio(np.asarray(photo), np.asarray(grey))
    )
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
    st.sampled_from(
        [lambda s: 50 + s**2, lambda s: round(100 * 1.07**s), lambda s: 10 + 1000 * (s // 30)]
    ),
)
def test_the_search_finds_what_trying_every_setting_finds(target, size_at):
    best = min(abs(np.log(size_at(setting) / target)) for setting in range(101))
    assert abs(
        np.log(size_at(nearest_setting(size_at, target, range(101), 35, 0)) / target)
    ) == pytest.approx(best)
