"""The likelihoods, and VAEs of colour images."""

import pytest
import torch
from scipy import stats

from collage.generative import VAE
from collage.generative.evaluation import evaluate
from collage.generative.network.likelihoods import DiscretisedLogistic, to_intensities
from collage.generative.network.training import train_vae
from collage.training import Run, Schedule

ALL_LEVELS = torch.arange(256, dtype=torch.float64) / 255
LEVEL = {"size": 2, "width": 16, "kernel": 3, "encoder_blocks": 1, "latent_blocks": 1, "latents": 4}
COLLAGE = {
    "range_size": 4,
    "overlap": 1,
    "domain_size": 8,
    "domain_stride": 8,
    "learned_domains": 2,
    "gain": 100.0,
    "unrolled_steps": 2,
}


@pytest.mark.parametrize(("mean", "log_scale"), [(0.5, -2.5), (0.02, -5.0), (1.3, -1.0)])
def test_each_level_gets_the_mass_of_its_bin(mean, log_scale):
    outputs = torch.tensor([(mean - 0.5) * 20, (log_scale + 2.5) * 4], dtype=torch.float64)
    costs = DiscretisedLogistic(1).cost(outputs.view(1, 2, 1, 1), ALL_LEVELS.view(-1, 1, 1, 1))

    edges = [-torch.inf, *(ALL_LEVELS[1:] - 0.5 / 255), torch.inf]
    cumulative = stats.logistic(mean, torch.e**log_scale).cdf(edges)
    torch.testing.assert_close(costs.neg().exp().flatten(), torch.tensor(cumulative).diff())


def test_coupled_channels_still_sum_to_one():
    likelihood = DiscretisedLogistic(2)
    likelihood.coupling.data.normal_()
    colours = torch.cartesian_prod(ALL_LEVELS, ALL_LEVELS).view(-1, 2, 1, 1)
    costs = likelihood.cost(torch.randn(1, 4, 1, 1), colours)
    assert costs.sum(1).neg().exp().sum().item() == pytest.approx(1, abs=1e-5)


def test_a_pixel_far_out_in_the_tail_has_a_finite_gradient():
    outputs = torch.tensor([200.0, -100.0]).view(1, 2, 1, 1).requires_grad_()
    DiscretisedLogistic(1).cost(outputs, torch.full((1, 1, 1, 1), 0.2)).backward()
    assert 0 < outputs.grad[0, 0].item() < torch.inf


@pytest.mark.parametrize("collage", [None, COLLAGE])
def test_a_vae_learns_colour_images_and_survives_its_file(collage, tmp_path):
    colours = torch.tensor([[200, 30, 30], [220, 60, 20]], dtype=torch.uint8)
    images = colours.view(2, 1, 1, 3).expand(2, 8, 8, 3)
    model = VAE([LEVEL], collage, side=8, channels=3, likelihood="logistic")
    train_vae(model, images, 1.0, 0.1, Schedule(60, 4, 1e-2, clip=200), Run())

    uniform_nats = 8 * 8 * 3 * torch.tensor(256.0).log()
    assert evaluate(model, to_intensities(images), 2)["negative_elbo"] < 0.85 * uniform_nats
    model.save(tmp_path / "model")
    samples = VAE.load(tmp_path / "model").sample(4, scale=2)
    assert samples.shape == (4, 3, 16, 16)
    red, green, _ = samples.mean((0, 2, 3))
    assert red > 2 * green
