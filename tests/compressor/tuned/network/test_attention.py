import numpy as np
import torch
from PIL import Image

from collage.compressor.tuned.network.training import fit_code, train_attention
from collage.datasets.synthetic import attractors, text
from collage.evaluation.metrics import psnr
from collage.training import Run, Schedule
from tests.helpers.compressors import DESIGN, as_tuned_compressor


def test_attention_costs_no_bits_and_finds_the_self_similarity_of_attractors(tmp_path):
    crops = torch.from_numpy(attractors(400, 16, 0))
    image = Image.fromarray(np.vstack(attractors(40, 16, 1)))
    fitted = fit_code(crops, 1.0, DESIGN)
    trained, _ = train_attention(fitted, 8, crops, Schedule(60, 16, 0.03), Run())
    plain = as_tuned_compressor(fitted, tmp_path)
    attending = as_tuned_compressor(trained, tmp_path)

    data = attending.encode(image)
    assert data == plain.encode(image)
    assert psnr(image, attending.decode(data)) > psnr(image, plain.decode(data)) + 0.3


def test_a_quarter_of_an_attractor_is_a_copy_of_the_whole():
    greens = attractors(5, 40, 0)[..., 1].astype(float)
    halved = greens.reshape(5, 20, 2, 20, 2).mean((2, 4))
    for quarter, whole in zip(greens[:, 20:, :20], halved, strict=True):
        assert abs(np.corrcoef(quarter.ravel(), whole.ravel())[0, 1]) > 0.99


def test_pages_of_text_have_some_ink_and_follow_their_seed():
    pages = text(20, 40, 0)
    assert pages.shape == (20, 40, 40, 3)
    assert 0.03 < (pages < 128).mean() < 0.3
    assert np.array_equal(pages, text(20, 40, 0))
    assert not np.array_equal(pages, text(20, 40, 1))
