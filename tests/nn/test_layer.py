import pytest
import safetensors.torch
import torch
import torch.nn.functional as F
from torch import nn

from collage import CollageError
from collage.nn import NeuralCollage
from collage.operator.cells import pool


@pytest.mark.parametrize("shape", [(1, 32), (3, 8, 8), (1, 8, 8, 8)])
def test_the_defaults_learn_more_than_the_means_of_the_ranges(shape):
    def smooth_signals():
        mode = {2: "linear", 3: "bilinear", 4: "trilinear"}[len(shape)]
        knots = torch.randn(16, shape[0], *(side // 4 for side in shape[1:]))
        return F.interpolate(knots, shape[1:], mode=mode, align_corners=True)

    layer = NeuralCollage(shape)
    optimizer = torch.optim.Adam(layer.parameters(), 3e-3)
    for _ in range(120):
        signals = smooth_signals()
        optimizer.zero_grad()
        F.mse_loss(layer(signals), signals).backward()
        optimizer.step()

    unseen = smooth_signals()
    error_of_means = layer.head.ranges.split(unseen).var(3, correction=0).mean()
    assert F.mse_loss(layer(unseen), unseen) < error_of_means / 2


def test_a_magnified_reconstruction_pools_to_the_plain_one():
    layer = NeuralCollage(learned_domains=0)
    images = torch.rand(2, 3, 32, 32)
    magnified = layer(images, scale=(2, 3))
    assert magnified.shape == (2, 3, 64, 96)
    torch.testing.assert_close(pool(magnified, (32, 32)), layer.decode(layer.encode(images)))


def test_the_hypernetwork_may_be_replaced_in_three_ways():
    def build(head):
        torch.manual_seed(1)
        return nn.Conv1d(1, head.features_per_range, 4, stride=4)

    assigned = NeuralCollage((1, 16), learned_domains=0)
    network = build(assigned.head)
    assigned.hypernetwork = network
    given = NeuralCollage((1, 16), learned_domains=0, hypernetwork=network)
    built = NeuralCollage((1, 16), learned_domains=0, hypernetwork=build)

    signals = torch.randn(2, 1, 16)
    for layer in (assigned, given, built):
        assert torch.equal(layer(signals), layer.head(network(signals)))


def test_the_state_dict_holds_the_whole_layer():
    layer = NeuralCollage((1, 8, 8))
    other = NeuralCollage((1, 8, 8))
    other.load_state_dict(safetensors.torch.load(safetensors.torch.save(layer.state_dict())))
    images = torch.rand(2, 1, 8, 8)
    assert torch.equal(other(images), layer(images))


@pytest.mark.parametrize("training", [True, False])
def test_an_empty_batch_gives_an_empty_batch(training):
    layer = NeuralCollage((1, 8, 8), overlap=1, tolerance=1e-3).train(training)
    assert layer(torch.zeros(0, 1, 8, 8), 2).shape == (0, 1, 16, 16)


def test_signals_of_another_shape_are_refused():
    with pytest.raises(CollageError, match=r"of shape \(3, 32, 32\), but"):
        NeuralCollage()(torch.zeros(3, 32, 32))
