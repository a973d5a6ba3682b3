import torch
from torch.distributions import Normal, kl_divergence

from collage.generative.network.hierarchy import LatentBlock, Level, gaussian_kl


def test_the_kl_of_two_gaussians():
    mean, log_std, prior_mean, prior_log_std = torch.randn(4, 100, dtype=torch.float64)
    expected = kl_divergence(Normal(mean, log_std.exp()), Normal(prior_mean, prior_log_std.exp()))
    torch.testing.assert_close(gaussian_kl(mean, log_std, prior_mean, prior_log_std), expected)


def test_a_blocks_kl_and_density_ratio_are_those_of_its_distributions():
    level = Level(size=7, width=8, kernel=3, encoder_blocks=0, latent_blocks=1, latents=2)
    block = LatentBlock(level, depth=1)
    torch.nn.init.normal_(block.prior.last.weight)

    seen = {}
    block.prior.register_forward_hook(lambda _, __, output: seen.update(prior=output))
    block.posterior.register_forward_hook(lambda _, __, output: seen.update(correction=output))
    block.project.register_forward_pre_hook(lambda _, inputs: seen.update(latent=inputs[0]))
    state, encoded = torch.randn(2, 3, 7, 7, 8)
    draw = block(state, encoded, temperature=1, randn=torch.randn)

    prior = Normal(seen["prior"][..., :2], seen["prior"][..., 2:4].exp())
    shift, log_factor = seen["correction"].chunk(2, -1)
    posterior = Normal(prior.loc + shift, prior.scale * log_factor.exp())
    torch.testing.assert_close(draw.kl, kl_divergence(posterior, prior).sum((1, 2, 3)))
    log_ratio = posterior.log_prob(seen["latent"]) - prior.log_prob(seen["latent"])
    torch.testing.assert_close(draw.log_ratio, log_ratio.sum((1, 2, 3)), atol=1e-4, rtol=0)
