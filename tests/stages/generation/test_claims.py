"""The rules for the verdicts on the paper's claims about its VAE."""

import pytest

from stages.generation.report import claims


def vae_arm(rate, distortion):
    """The results of one VAE, for one seed."""
    return {"rate": [rate], "distortion": [distortion], "negative_elbo": [rate + distortion]}


SWEEP_OF_ONE_BETA = {"collage_vae_beta_0.5": vae_arm(40, 56), "vdvae_beta_0.5": vae_arm(66, 31)}
SWEEP = {
    **SWEEP_OF_ONE_BETA,
    "collage_vae_beta_1.0": vae_arm(24, 67),
    "vdvae_beta_1.0": vae_arm(33, 55),
}


def test_the_vae_claims_are_undecided_without_the_betas_that_they_need():
    assert claims.closeness(SWEEP_OF_ONE_BETA, size_ratio=1).verdict == "undecided"
    assert claims.sensitivity(SWEEP_OF_ONE_BETA).verdict == "undecided"


def test_a_gap_of_three_nats_is_not_close():
    assert claims.closeness(SWEEP, size_ratio=1).verdict == "fails"


def test_sensitivity_compares_the_spreads_over_the_sweep():
    claim = claims.sensitivity(SWEEP)
    assert [reduction.mean for reduction in claim.ours.values()] == [17, 13, 4]
    assert claim.verdict == "holds"


@pytest.mark.parametrize(("worse_arm", "verdict"), [("without", "holds"), ("with", "fails")])
def test_the_ablation_may_turn_self_reference_off_or_on(worse_arm, verdict):
    ablation = {worse_arm: vae_arm(25, 69)}
    assert claims.self_reference_helps("collage_vae", SWEEP, ablation).verdict == verdict
