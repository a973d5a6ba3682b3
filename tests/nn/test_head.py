import pytest
import torch

from collage import CollageError
from collage.nn import Code, CollageHead
from tests.helpers.collages import randn


def test_the_outputs_are_logits_then_scales_then_offsets():
    head = CollageHead((1, 8), 4, learned_domains=1, max_offset=3.0)
    logits = torch.tensor([3.0, 1.0]).log()
    scales = torch.tensor([0.5, -0.2]).atanh()
    offset = torch.tensor([0.1]).atanh()
    code = head.code(torch.cat([logits, scales, offset]).repeat(1, 2))
    expected = 0.99 * torch.tensor([0.75 * 0.5, 0.25 * -0.2])
    torch.testing.assert_close(code.weights, expected.expand(1, 1, 2, 2))
    torch.testing.assert_close(code.offsets, torch.full((1, 1, 2), 0.3))


@pytest.mark.parametrize("shape", [(2, 12), (2, 8, 12), (1, 4, 8, 12)])
def test_vectors_tokens_and_feature_maps_mean_the_same(shape):
    head = CollageHead(shape, 4)
    feature_maps = torch.randn(3, head.features_per_range, *head.ranges.grid)
    tokens = feature_maps.movedim(1, -1).flatten(1, -2)
    expected = head(tokens)
    assert expected.shape == (3, *shape)
    torch.testing.assert_close(head(feature_maps), expected)
    torch.testing.assert_close(head(tokens.flatten(1)), expected)


def test_a_position_of_a_feature_map_paints_its_own_range():
    head = CollageHead((1, 8, 12), 4, learned_domains=0, self_reference=False)
    offsets = torch.randn(1, 1, 2, 3)
    expected = offsets.repeat_interleave(4, 2).repeat_interleave(4, 3)
    torch.testing.assert_close(head(offsets), expected)


def test_with_a_tolerance_evaluation_reaches_the_fixed_point():
    head = CollageHead((2, 8, 8), 4, shared_maps=True, steps=1, tolerance=1e-12).double()
    outputs = randn(2, head.features)
    collage = head.collage(head.code(outputs))
    assert collage.weights.shape == (2, 1, 4, 1)
    torch.testing.assert_close(head(outputs), collage.step(collage.constant(1)))
    torch.testing.assert_close(head.eval()(outputs), collage.solve())


def test_a_code_that_does_not_contract_is_refused_outside_training():
    head = CollageHead((1, 8), 4, learned_domains=0).eval()
    with pytest.raises(CollageError, match="not a contraction"):
        head.decode(Code(torch.ones(1, 1, 2, 1), torch.zeros(1, 1, 2)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: CollageHead((32,)), "shape must be"),
        (lambda: CollageHead(32), "shape must be"),
        (lambda: CollageHead((1, 4, 4, 4, 4)), "shape must be"),
        (lambda: CollageHead((1, 30, 30)), "do not tile"),
        (lambda: CollageHead(learned_domains=-1), "learned_domains"),
        (lambda: CollageHead(steps=0), "steps"),
        (lambda: CollageHead()(torch.zeros(2, 5)), "outputs must be of shape"),
    ],
)
def test_misuse_is_named(call, cause):
    with pytest.raises(CollageError, match=cause):
        call()
