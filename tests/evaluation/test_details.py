"""Choosing the part of an image to show."""

import numpy as np
from PIL import Image

from collage.evaluation.details import find_detail


def test_an_object_is_preferred_to_noise_and_to_a_flat_image():
    noise = Image.fromarray(np.random.default_rng(0).integers(0, 256, (200, 200), np.uint8))
    flat = Image.new("L", (200, 200), 90)
    with_object = flat.copy()
    with_object.paste(255, (144, 24, 168, 48))

    detail = find_detail([flat, noise, with_object], 64)

    left, top, right, bottom = detail.box
    assert detail.image_index == 2
    assert left <= 144 < 168 <= right
    assert top <= 24 < 48 <= bottom


def test_the_square_stays_inside_a_small_image(photo):
    left, top, right, bottom = find_detail([photo], 500).box
    assert (top, bottom) == (0, photo.height)
    assert 0 <= left == right - photo.height <= photo.width - photo.height
