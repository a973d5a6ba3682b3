"""The rules that decide the claims about generation."""

import numpy as np
import pytest

from stages.generation.report import claims
from stages.report.verdicts import Setting

PAPERS_SETTING = Setting(has_papers_data=True)
GROUPS = np.array([-8, 0, 8])  # how much harder each group of digits is than the mean, in nats


def arm(rate, distortion):
    """The results of one VAE, with two seeds that agree."""
    distortions = distortion + GROUPS
    scores = {"rate": [rate] * 3, "distortion": distortions, "negative_elbo": rate + distortions}
    return {"0": scores, "1": scores}


SWEEP_OF_ONE_BETA = {"collage_vae_beta_0.5": arm(40, 56), "vdvae_beta_0.5": arm(66, 31)}
SWEEP = {**SWEEP_OF_ONE_BETA, "collage_vae_beta_1.0": arm(24, 67), "vdvae_beta_1.0": arm(33, 55)}


def test_the_claims_have_no_trend_without_the_betas_that_they_need():
    assert claims.closeness(SWEEP_OF_ONE_BETA, 1, PAPERS_SETTING).verdict == "undecided"
    assert claims.sensitivity(SWEEP_OF_ONE_BETA, PAPERS_SETTING).trend is None


def test_a_gap_of_three_nats_is_not_close():
    assert claims.closeness(SWEEP, 1, PAPERS_SETTING).verdict == "fails"


def test_sensitivity_compares_the_spreads_and_needs_all_of_the_papers_betas():
    claim = claims.sensitivity(SWEEP, PAPERS_SETTING)
    assert [check.result.mean for check in claim.checks] == [17, 13, 4]
    assert (claim.verdict, claim.trend) == ("not reproduced at this scale", "for")

    full_sweep = dict(SWEEP)
    for beta in (0.7, 1.2, 1.5):
        for model in ("collage_vae", "vdvae"):
            full_sweep[f"{model}_beta_{beta}"] = SWEEP[f"{model}_beta_1.0"]
    assert claims.sensitivity(full_sweep, PAPERS_SETTING).verdict == "holds"


@pytest.mark.parametrize(("worse_arm", "verdict"), [("without", "holds"), ("with", "fails")])
def test_the_ablation_may_turn_self_reference_off_or_on(worse_arm, verdict):
    ablation = {worse_arm: arm(25, 69)}
    assert claims.self_reference_helps("collage_vae", SWEEP, ablation).verdict == verdict


@pytest.mark.parametrize(
    ("epochs", "width", "shortfalls"), [(2000, 128, 0), (25, 128, 1), (25, 32, 2)]
)
def test_short_training_and_narrow_models_fall_short_of_the_paper(epochs, width, shortfalls):
    model = {"steps": epochs * 1875, "batch_size": 32, "widths": [width]}
    about = {
        "is_mnist": True,
        "likelihood": "bernoulli",
        "train": 60_000,
        "models": {"collage_vae": model, "vdvae": model},
    }
    assert len(claims.setting_of(about).shortfalls) == shortfalls
