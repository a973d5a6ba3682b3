"""Squares for the VAEs, from any folder of images."""

import numpy as np
import pytest
from PIL import Image

from collage import CollageError
from collage.datasets.folder import read_squares


def write_images(folder, mode, count=10):
    """Each image is flat, and its first channel holds its number."""
    for number in range(count):
        colour = number if mode == "L" else (number, 200, 100)
        Image.new(mode, (20 + 7 * number, 50), colour).save(folder / f"{number}.png")


@pytest.mark.parametrize(
    ("mode", "crops", "shapes"),
    [
        ("L", None, [(7, 16, 16), (1, 16, 16), (2, 16, 16)]),
        ("RGB", 100, [(100, 16, 16, 3), (10, 16, 16, 3), (20, 16, 16, 3)]),
    ],
)
def test_images_of_any_size_give_three_sets_that_share_no_image(tmp_path, mode, crops, shapes):
    write_images(tmp_path, mode)
    splits = read_squares(tmp_path, 16, crops, test_share=0.2, validation_share=0.1, seed=0)
    assert [images.shape for images in splits] == shapes
    numbers = [np.unique(images.reshape(len(images), -1)[:, 0]) for images in splits]
    assert sorted(np.concatenate(numbers)) == list(range(10))


def test_validation_leaves_the_test_set_as_it_is(tmp_path):
    write_images(tmp_path, "L")
    without = read_squares(tmp_path, 16, 50, 0.2, validation_share=0, seed=0)
    validated = read_squares(tmp_path, 16, 50, 0.2, validation_share=0.3, seed=0)
    assert len(without.validation) == 0
    assert np.array_equal(without.test, validated.test)


def test_one_image_is_too_few(tmp_path):
    write_images(tmp_path, "L", count=1)
    with pytest.raises(CollageError, match="at least two scenes"):
        read_squares(tmp_path, 16, None, 0.2, 0.1, seed=0)
