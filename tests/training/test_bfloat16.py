"""Training in mixed precision. The CPU emulates bfloat16 if it has to."""

import pytest
import torch

from collage.codec.model.model_file import Architecture
from collage.codec.network.samples import Crops
from collage.codec.network.saving import build
from collage.codec.network.training import train_magnifier
from collage.nn import NeuralCollage
from collage.training import Run, Schedule, train
from tests.helpers.trainers import PIXELS


@pytest.fixture(autouse=True)
def has_bfloat16(monkeypatch):
    monkeypatch.setattr("collage.training.loop._has_native_bfloat16", lambda _: True)


def test_a_layer_learns_as_well_as_in_float32():
    def final_loss(bfloat16):
        torch.manual_seed(0)
        layer = NeuralCollage((3, 8, 8), steps=2)
        images = PIXELS[::10, ::10].reshape(4, 8, 8, 3).permute(0, 3, 1, 2) / 255
        dtypes = set()
        layer.hypernetwork.register_forward_hook(lambda _, __, output: dtypes.add(output.dtype))

        def objective(step, share):
            return {"loss": (layer(images) - images).square().mean()}

        train(layer, objective, Schedule(60, 4, 3e-3), Run(), bfloat16=bfloat16)
        assert dtypes == {torch.bfloat16 if bfloat16 else torch.float32}
        return (layer(images) - images).square().mean() / images.var()

    assert final_loss(bfloat16=("cpu",)) < 1.2 * final_loss(bfloat16=()) < 0.5


@pytest.mark.slow
def test_the_magnifier_has_gradients_after_a_pass_without_them():
    """The fourth step magnifies twice, first under `no_grad`. Autocast once cached those casts."""
    model, magnifier = build(Architecture(8, 4, 4, 4))
    steps_with_gradient = {}
    for name, weight in magnifier.named_parameters():
        steps_with_gradient[name] = []
        weight.register_hook(steps_with_gradient[name].append)

    crops = Crops([PIXELS.permute(2, 0, 1)])
    train_magnifier(magnifier, model, crops, 128, Schedule(4, 1, 1e-3), Run(), bfloat16=True)
    for name, gradients in steps_with_gradient.items():
        assert len(gradients) == 4, name
        assert gradients[-1].isfinite().all(), name
