import numpy as np
import pytest
import skimage.data
from einops import rearrange
from PIL import Image

import collage
from collage.evaluation.metrics import psnr
from tests.helpers.fractals import pixels_of


def test_it_shows_the_photo_from_afar_and_copies_close_up_even_in_smooth_regions():
    pixels = skimage.data.camera()[::2, ::2].copy()
    pixels[:32, :32] = 128
    image = Image.fromarray(pixels)
    result = collage.fractalize(image).render(8)
    assert psnr(image.reduce(8), result.reduce(64)) > 24

    copies = rearrange(pixels_of(result), "(i y) (j x) -> (i j) (y x)", i=32, j=32)
    correlations = np.corrcoef(pixels_of(image.reduce(4)).ravel(), copies)[0, 1:]
    assert correlations[0] > 0.95  # This copy lies in the flat corner.
    assert np.quantile(correlations, 0.05) > 0.6

    plain_fit = collage.fractalize(image, contrast=0).render(8)
    assert pixels_of(plain_fit)[:64, :64].std() < 1


@pytest.mark.parametrize("size", [(1, 1), (3, 200), (101, 67)])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_any_shape_keeps_its_mode(photo, size, mode):
    image = photo.resize(size).convert(mode)
    fractals = [collage.fractalize(image, copies=5), collage.texturize(image, photo.convert("L"))]
    for fractal in fractals:
        result = fractal.render(3)
        assert result.size == (3 * image.width, 3 * image.height)
        assert result.mode == mode
        assert abs(pixels_of(result).mean() - pixels_of(image).mean()) < 15


def test_magnified_texture_has_the_textures_full_resolution():
    texture = np.random.default_rng(0).integers(256, size=(128, 128), dtype=np.uint8)
    flat = np.full((32, 32), 128, np.uint8)

    def first_copy(weight):
        fractal = collage.texturize(flat, texture, copies=4, texture_weight=weight, image_weight=0)
        return pixels_of(fractal.render(16))[:128, :128]

    copy = first_copy(0.5)
    turns = [np.rot90(texture, turn).ravel() for turn in range(4)]
    assert np.corrcoef(copy.ravel(), turns)[0, 1:].max() > 0.99
    assert copy.std() == pytest.approx(2 * first_copy(0.25).std(), rel=0.02)
