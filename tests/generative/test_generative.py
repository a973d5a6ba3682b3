import math

import numpy as np
import pytest
import torch
from PIL import Image
from torch.distributions import Bernoulli, Normal, kl_divergence

from collage.datasets.mnist import binarize
from collage.generative import VAE
from collage.generative.evaluation import evaluate, magnification_psnr
from collage.generative.hierarchy import LatentBlock, Level, gaussian_kl
from collage.generative.models import SHIPPED, Terms
from collage.generative.training import kl_weight, train_vae
from collage.training import Run, Schedule
from stages.params import load, validate
from stages.profile import read_profile
from tests.helpers import ROOT
from tests.helpers.digits import fake_digits

KINDS = ["collage_vae", "vdvae", "collage_vae_tuned"]


def build(kind):
    return VAE(**getattr(load(ROOT / "params.yaml"), kind).model_dump())


def test_the_kl_of_two_gaussians():
    a, b, c, d = torch.randn(4, 100, dtype=torch.float64)
    torch.testing.assert_close(
        gaussian_kl(a, b, c, d), kl_divergence(Normal(a, b.exp()), Normal(c, d.exp()))
    )


def test_a_blocks_kl_and_density_ratio_are_those_of_its_distributions():
    block, seen = LatentBlock(Level(7, 8, 3, 0, 1, 2), depth=1), {}
    torch.nn.init.normal_(block.prior.last.weight)
    for name in ("prior", "posterior", "project"):
        getattr(block, name).register_forward_hook(
            lambda _, given, made, name=name: seen.update({name: (given[0], made)})
        )
    _, kl, log_ratio = block(*torch.randn(2, 3, 7, 7, 8), temperature=1, randn=torch.randn)
    own, shift, latent = seen["prior"][1], seen["posterior"][1], seen["project"][0]
    prior = Normal(own[..., :2], own[..., 2:4].exp())
    posterior = Normal(prior.loc + shift[..., :2], prior.scale * shift[..., 2:].exp())
    torch.testing.assert_close(kl, kl_divergence(posterior, prior).sum((1, 2, 3)))
    torch.testing.assert_close(
        log_ratio,
        (posterior.log_prob(latent) - prior.log_prob(latent)).sum((1, 2, 3)),
        atol=1e-4,
        rtol=0,
    )


def test_the_nll_of_a_linear_gaussian_model_with_a_poor_posterior():
    def model(data, draws):
        data = data.repeat(draws)
        posterior, prior = Normal(0.2 * data, 1.0), Normal(0.0, 1.0)
        latent = posterior.sample()
        likelihood = Normal(latent, 0.5).log_prob(data)
        return Terms(
            kl_divergence(posterior, prior),
            -likelihood,
            likelihood + prior.log_prob(latent) - posterior.log_prob(latent),
        )

    data = torch.randn(50)
    truth = -Normal(0, math.sqrt(1.25)).log_prob(data).mean().item()
    scores = evaluate(model, data, 2100)
    assert scores["nll"] == pytest.approx(truth, abs=0.02)
    assert scores["negative_elbo"] > evaluate(model, data, 3)["nll"] > truth


def test_the_nll_of_a_real_collage_vae_equals_quadrature_over_its_one_latent():
    level = {
        "size": 1,
        "width": 8,
        "kernel": 1,
        "encoder_blocks": 0,
        "latent_blocks": 1,
        "latents": 1,
    }
    model = (
        VAE([level], {**build("collage_vae").config["collage"], "gain": 20.0})
        .eval()
        .requires_grad_(False)
    )
    digits = binarize(torch.from_numpy(fake_digits(2)))
    (block,), grid = model.top_down.blocks[0], torch.linspace(-7, 7, 1401)
    block.project.weight.mul_(0.02)
    block.posterior.last.weight.mul_(0.2)
    state = block.project(
        grid.view(-1, 1, 1, 1)
    )  # an untrained prior is the standard normal, and adds nothing
    logits = model.head(state + block.digest(state))
    joint = Bernoulli(logits=logits).log_prob(digits[:, None]).sum((2, 3, 4)) + Normal(
        0, 1
    ).log_prob(grid)
    truth = -(joint.logsumexp(1) + math.log(0.01)).mean().item()
    scores = evaluate(model, digits, 4000)
    assert scores["nll"] == pytest.approx(truth, abs=0.05)
    assert scores["negative_elbo"] > truth + 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_training_helps_and_the_model_survives_its_file(kind, tmp_path):
    model, digits = build(kind), torch.from_numpy(fake_digits(64))
    before = evaluate(model.eval(), binarize(digits[:8]), 2)["negative_elbo"]
    train_vae(model, digits, 1.0, 0.1, Schedule(25, 8, 6e-3, "muon", clip=200), Run())
    assert evaluate(model, binarize(digits[:8]), 2)["negative_elbo"] < 0.8 * before
    model.save(tmp_path / "model")
    assert torch.equal(
        VAE.load(tmp_path / "model").sample(3, 2, seed=5), model.sample(3, 2, seed=5)
    )


def test_the_papers_geometry_and_its_logits_are_a_fixed_point():
    model = build("collage_vae").eval()
    state = model.top_down(2)[0]
    collage, logits = model.head.collage(state), model.head(state, 3)
    assert (collage.support.weights.shape, model.head.learned().shape) == (
        (2, 1, 4, 1),
        (1, 1, 30, 14, 14),
    )
    torch.testing.assert_close(collage.step(logits), logits, atol=1e-3, rtol=0)


def test_overlapping_ranges_leave_no_seam_at_40x():
    def jump_across_the_middle(kind):
        model = build(kind).eval()
        logits = model.head(model.top_down(1)[0], 40)
        steps, border = (
            logits.diff().abs().mean(2).flatten(),
            model.head.domains.ranges.size[1] * 40 - 1,
        )
        return steps[border] / steps.median()

    assert (
        jump_across_the_middle("collage_vae_tuned") < 2 < 10 < jump_across_the_middle("collage_vae")
    )


@pytest.mark.parametrize("kind", ["collage_vae", "vdvae"])
def test_the_papers_full_size_models_run(kind):
    tree = load(ROOT / "params.yaml").model_dump()
    tree[kind]["levels"] = [dict(level) for level in read_profile("paper")[kind]["levels"]]
    terms = VAE(**getattr(validate(tree), kind).model_dump())(torch.ones(2, 1, 28, 28), draws=2)
    assert all(term.shape == (4,) and term.isfinite().all() for term in terms)


def test_warm_up():
    assert [kl_weight(1.5, 0.2, 0.1), kl_weight(1.5, 0.2, 0.9), kl_weight(1.5, 0, 0)] == [
        0.75,
        1.5,
        1.5,
    ]


def test_the_swept_models_have_about_as_many_weights():
    collage, vdvae = (
        sum(weight.numel() for weight in build(kind).parameters()) for kind in KINDS[:2]
    )
    assert collage == pytest.approx(vdvae, rel=0.05)


def test_without_self_reference_the_logits_are_the_constant_term():
    config = build("collage_vae_tuned").config
    for switch in (True, False):
        model = VAE(config["levels"], config["collage"] | {"self_reference": switch}).eval()
        state = model.top_down(2)[0]
        assert torch.equal(model.head(state), model.head.collage(state).constant(1)) != switch


def test_a_model_that_magnifies_bicubically_gains_nothing_over_bicubic():
    level = {
        "size": 7,
        "width": 8,
        "kernel": 3,
        "encoder_blocks": 0,
        "latent_blocks": 1,
        "latents": 2,
    }
    digits = binarize(torch.from_numpy(fake_digits(5)))
    plain = magnification_psnr(VAE([level], side=14).eval(), digits)
    geometry = build("collage_vae").config["collage"] | {"range_size": 2, "domain_size": 14}
    own = magnification_psnr(VAE([level], geometry, side=14).eval(), digits)
    assert plain["direct"] == pytest.approx(plain["bicubic"]) and own["direct"] != pytest.approx(
        own["bicubic"]
    )


def test_the_shipped_model_is_small_and_needs_no_argument(cli):
    assert SHIPPED.stat().st_size <= 4e6
    assert cli("sample", "-o", "digits.png", "--scale", 2)[0] == 0
    ink = np.asarray(Image.open("digits.png"), float) / 255
    assert ink.shape == (224, 224) and 0.08 < ink.mean() < 0.18  # MNIST's mean is 0.13
    assert ((ink < 0.1) | (ink > 0.9)).mean() > 0.85


def test_the_sample_command(cli, tmp_path):
    build("collage_vae").save("model")

    def draw(*options):
        assert cli("sample", "model", "-o", "out.png", "--count", 4, "--scale", 3, *options)[0] == 0
        return Image.open("out.png").copy()

    assert draw().size == (168, 168)
    assert draw("--seed", 1) == draw("--seed", 1) != draw("--seed", 2)
    assert draw("--seed", 1, "--temperature", 0) == draw("--seed", 2, "--temperature", 0)
    assert "count must be" in cli("sample", "model", "-o", "out.png", "--count", 0)[2]
    assert "is not a vae model file" in cli("sample", "out.png", "-o", "other.png")[2]
