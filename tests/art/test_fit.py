import pytest
import torch
from PIL import Image

from collage.arrays.tensors import to_image, to_tensor
from collage.art.fit import fit_closed_form, fit_hypernetwork, fixed_point
from collage.evaluation.metrics import psnr
from collage.training import Run, Schedule
from tests.helpers.fractals import random_maps


def test_the_closed_form_recovers_a_true_fractal():
    maps = random_maps()
    found = fit_closed_form(fixed_point(maps, 16), 4)
    torch.testing.assert_close(found.weights, maps.weights, atol=5e-3, rtol=0)
    torch.testing.assert_close(found.offsets, maps.offsets, atol=5e-3, rtol=0)


@pytest.mark.slow
def test_the_hypernetwork_comes_near_the_closed_form(photo):
    image = photo.resize((32, 32))
    pixels = to_tensor(image)[0]

    def quality(maps):
        return psnr(image, to_image(fixed_point(maps, 4)))

    mixer = {"width": 32, "blocks": 4, "kernel": 3}
    trained = fit_hypernetwork(pixels, 8, mixer, Schedule(200, 1, 1e-2), Run())
    block_means = image.reduce(4).resize((32, 32), Image.Resampling.NEAREST)
    assert quality(trained) > quality(fit_closed_form(pixels, 8)) - 1.5
    assert quality(trained) > psnr(image, block_means) + 1
