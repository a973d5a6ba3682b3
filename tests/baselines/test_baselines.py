import numpy as np
import pytest
import scipy.fft
import torch
from PIL import Image

from collage.baselines import block_dct, coin, pifs
from collage.baselines.standard import OPTIONS, StandardCodec
from collage.evaluation.metrics import bpp, psnr
from collage.training import Schedule


def test_the_search_finds_what_a_loop_over_least_squares_finds():
    ranges, domains = torch.randn(20, 9), torch.randn(15, 9) * torch.logspace(-1, 0.5, 15)[:, None]
    choice, scales = pifs.search(ranges, domains)
    for number, cell in enumerate(ranges.numpy()):
        slopes = [
            np.clip(np.polyfit(domain, cell, 1)[0], -pifs.MAX_SCALE, pifs.MAX_SCALE)
            for domain in domains.numpy()
        ]
        best = np.argmin(
            [
                np.var(cell - slope * domain)
                for slope, domain in zip(slopes, domains.numpy(), strict=True)
            ]
        )
        assert (choice[number], scales[number]) == (best, pytest.approx(slopes[best], abs=1e-5))


def test_pifs_pays_the_papers_price_and_gains_from_rotations(photo):
    image, quality = photo.crop((0, 0, 96, 96)), []
    for augmented, address_bits in ((False, 6), (True, 8)):
        data = pifs.Pifs(6, augmented=augmented).encode(image)
        assert len(data) == pifs.HEADER.size + 3 * 256 * (32 + address_bits) // 8
        quality.append(psnr(image, pifs.Pifs(99).decode(data)))
    assert psnr(image, image.reduce(6).resize(image.size, 0)) + 2 < quality[0] < quality[1]


@pytest.mark.parametrize("size", [(1, 1), (17, 50)])
@pytest.mark.parametrize("method", [pifs.Pifs(8, augmented=True), block_dct.BlockDct(8)])
def test_flat_images_of_any_size_come_back(method, size):
    image = Image.new("RGB", size, (10, 200, 90))
    assert method.decode(method.encode(image)).tobytes() == image.tobytes()


def test_block_dct_is_a_dct_with_one_coefficient_left(photo):
    image, method = photo.crop((0, 0, 48, 32)), block_dct.BlockDct(16)
    spectrum = scipy.fft.dctn(
        np.asarray(image, float).reshape(2, 16, 3, 16, 3), axes=(1, 3), norm="ortho"
    )
    data = method.encode(image)
    np.testing.assert_allclose(
        np.frombuffer(data[block_dct.HEADER.size :], "<f4"), spectrum[:, 0, :, 0].ravel()
    )
    spectrum[:, 1:] = spectrum[:, :, :, 1:] = 0
    expected = scipy.fft.idctn(spectrum, axes=(1, 3), norm="ortho").reshape(32, 48, 3)
    np.testing.assert_allclose(method.decode(data), expected, atol=0.5001)


def test_coin_meets_its_rate_and_learns(photo):
    method = coin.Coin(0.96, 3, Schedule(150, 2048, 1e-3))
    data = method.encode(photo)
    assert bpp(data, photo) == pytest.approx(0.96, rel=0.08)
    assert (
        psnr(photo, method.decode(data)) > psnr(photo, photo.resize((1, 1)).resize(photo.size)) + 5
    )


@pytest.mark.parametrize("name", OPTIONS)
def test_standard_codecs_land_near_the_rate(photo, name):
    method = StandardCodec.near(name, photo, 0.96)
    data = method.encode(photo)
    assert bpp(data, photo) == pytest.approx(0.96, rel=0.05)
    assert psnr(photo, method.decode(data)) > 28
