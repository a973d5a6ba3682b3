import numpy as np
import pytest
import torch
from PIL import Image

from collage.generative import VAE
from collage.generative.network.models import SHIPPED
from stages.params import load, validate
from stages.profile import read_profile
from tests.helpers import ROOT
from tests.helpers.vaes import untrained_vae


@pytest.mark.parametrize("kind", ["collage_vae", "vdvae"])
def test_the_papers_full_size_models_run(kind):
    params = load(ROOT / "params.yaml").model_dump()
    params[kind]["levels"] = [dict(level) for level in read_profile("paper")[kind]["levels"]]
    model = VAE(**getattr(validate(params), kind).model_dump())
    for term in model(torch.ones(2, 1, 28, 28), draws=2):
        assert term.shape == (4,)
        assert term.isfinite().all()


def test_the_swept_models_have_about_as_many_weights():
    def weights(kind):
        return sum(weight.numel() for weight in untrained_vae(kind).parameters())

    assert weights("collage_vae") == pytest.approx(weights("vdvae"), rel=0.05)


def test_the_shipped_model_is_small_and_needs_no_argument(cli):
    assert SHIPPED.stat().st_size <= 4e6
    status, _, _ = cli("sample", "-o", "digits.png", "--scale", 2)
    assert status == 0

    ink = np.asarray(Image.open("digits.png"), float) / 255
    assert ink.shape == (224, 224)
    assert 0.08 < ink.mean() < 0.18  # MNIST's mean is 0.13
    assert ((ink < 0.1) | (ink > 0.9)).mean() > 0.85


def test_the_sample_command(cli):
    untrained_vae("collage_vae").save("model")

    def draw(*options):
        status, _, _ = cli("sample", "model", "-o", "out.png", "--count", 4, "--scale", 3, *options)
        assert status == 0
        return Image.open("out.png").copy()

    assert draw().size == (168, 168)
    assert draw("--seed", 1) == draw("--seed", 1) != draw("--seed", 2)
    assert draw("--seed", 1, "--temperature", 0) == draw("--seed", 2, "--temperature", 0)
    assert "count must be" in cli("sample", "model", "-o", "out.png", "--count", 0)[2]
    assert "is not a vae model file" in cli("sample", "out.png", "-o", "other.png")[2]
