"""Classic fractal compression."""

import numpy as np
import pytest
import torch
from PIL import Image

from collage.baselines.pifs import HEADER, MAX_SCALE, Pifs, search
from collage.evaluation.metrics import psnr


def search_by_loop(pixels, domains):
    """The index and scale of the best domain for one range."""
    scales = []
    errors = []
    for domain in domains:
        slope, _ = np.polyfit(domain, pixels, 1)
        scale = np.clip(slope, -MAX_SCALE, MAX_SCALE)
        scales.append(scale)
        errors.append(np.var(pixels - scale * domain))
    best = np.argmin(errors)
    return best, scales[best]


def test_the_search_finds_what_a_loop_over_least_squares_finds():
    ranges = torch.randn(20, 9)
    # The faint domains would need scales beyond the limit.
    domains = torch.randn(15, 9) * torch.logspace(-1, 0.5, 15)[:, None]

    choices, scales = search(ranges, domains)

    for pixels, choice, scale in zip(ranges.numpy(), choices, scales, strict=True):
        expected_choice, expected_scale = search_by_loop(pixels, domains.numpy())
        assert choice == expected_choice
        assert scale == pytest.approx(expected_scale, abs=1e-5)


@pytest.mark.parametrize(("augmented", "index_bits"), [(False, 6), (True, 8)])
def test_a_map_costs_two_float16_and_an_index(photo, augmented, index_bits):
    data = Pifs(6, augmented=augmented).encode(photo.crop((0, 0, 96, 96)))
    map_count = 3 * (96 // 6) ** 2
    assert len(data) == HEADER.size + map_count * (32 + index_bits) // 8


def test_pifs_beats_block_means_and_gains_from_rotations(photo):
    image = photo.crop((0, 0, 96, 96))
    decoder = Pifs(99)  # its own range size must not matter
    plain = decoder.decode(Pifs(6).encode(image))
    augmented = decoder.decode(Pifs(6, augmented=True).encode(image))
    block_means = image.reduce(6).resize(image.size, Image.Resampling.NEAREST)

    assert psnr(image, plain) > psnr(image, block_means) + 2
    assert psnr(image, augmented) > psnr(image, plain)


@pytest.mark.parametrize("size", [(1, 1), (17, 50)])
def test_a_flat_image_of_any_size_is_decoded_exactly(size):
    image = Image.new("RGB", size, (10, 200, 90))
    method = Pifs(8, augmented=True)
    assert method.decode(method.encode(image)).tobytes() == image.tobytes()
