import pytest
import torch

from collage.generative import VAE
from tests.helpers.vaes import untrained_vae


def test_the_papers_geometry_and_its_logits_are_a_fixed_point():
    model = untrained_vae("collage_vae").eval()
    state = model.top_down(2).state
    collage = model.head.collage(model.head.code(state))
    assert collage.weights.shape == (2, 1, 4, 1)
    assert model.head.learned().shape == (1, 1, 30, 14, 14)

    logits = model.head(state, 3)
    torch.testing.assert_close(collage.step(logits), logits, atol=1e-3, rtol=0)


def test_overlapping_ranges_leave_no_seam_at_40x():
    def relative_jump_at_a_border(kind):
        model = untrained_vae(kind).eval()
        logits = model.head(model.top_down(1).state, 40)
        jumps = logits.diff().abs().mean(2).flatten()
        border = model.head.ranges.size[1] * 40 - 1
        return jumps[border] / jumps.median()

    assert relative_jump_at_a_border("collage_vae_tuned") < 2
    assert relative_jump_at_a_border("collage_vae") > 10


@pytest.mark.parametrize("self_reference", [True, False])
def test_the_logits_are_the_constant_term_only_without_self_reference(self_reference):
    config = untrained_vae("collage_vae_tuned").config
    model = VAE(config["levels"], config["collage"] | {"self_reference": self_reference}).eval()
    state = model.top_down(2).state
    constant = model.head.collage(model.head.code(state)).constant(1)
    assert torch.equal(model.head(state), constant) != self_reference
