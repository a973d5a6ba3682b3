import pytest
import torch

from collage.datasets.mnist import binarize
from collage.generative import VAE
from collage.generative.evaluation import evaluate
from collage.generative.network.training import kl_weight, train_vae
from collage.training import Run, Schedule
from tests.helpers.digits import fake_digits
from tests.helpers.vaes import untrained_vae


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["collage_vae", "vdvae", "collage_vae_tuned"])
def test_training_helps_and_the_model_survives_its_file(kind, tmp_path):
    model = untrained_vae(kind)
    digits = torch.from_numpy(fake_digits(64))
    before = evaluate(model.eval(), binarize(digits[:8]), 2)["negative_elbo"]
    train_vae(model, digits, 1.0, 0.1, Schedule(25, 8, 6e-3, "muon", clip=200), Run())
    after = evaluate(model, binarize(digits[:8]), 2)["negative_elbo"]
    assert after < 0.8 * before

    model.save(tmp_path / "model")
    loaded = VAE.load(tmp_path / "model")
    assert torch.equal(loaded.sample(3, 2, seed=5), model.sample(3, 2, seed=5))


def test_warm_up():
    assert kl_weight(1.5, warmup=0.2, progress=0.1) == 0.75
    assert kl_weight(1.5, warmup=0.2, progress=0.9) == 1.5
    assert kl_weight(1.5, warmup=0, progress=0) == 1.5
