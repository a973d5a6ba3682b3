"""The paper's claims about generation, the same question about our variant, and their rules.

Start with `generation_claims`, which lists them. The sweep is a trial with an arm for each model
and β, such as "vdvae_beta_1.0". Where the compression trials have a score for each image, these
have the mean score of each group of test images.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from collage.support.files import read_json
from stages.generation.report.labels import METRICS, MODELS
from stages.report.verdicts import (
    Check,
    Claim,
    Setting,
    Trial,
    estimate,
    magnification_gain,
    paired,
    read_trial,
)

PAPER_EPOCHS = 2000
PAPER_BETAS = (0.5, 0.7, 1.0, 1.2, 1.5)
PAPER_WIDTHS = {"collage_vae": 128, "vdvae": 64}
MIN_SHARE_OF_EPOCHS = 0.5  # a shorter training falls far short of the paper's

MAX_GAP_NATS = 2.0  # our reading of the paper's "marginal"
# Smaller gains are of no practical interest, however certain they are.
MIN_GAIN_NATS = 0.5
MIN_GAIN_DB = 0.1


def generation_claims(folder: Path) -> dict[str, Claim]:
    """Judge the results in a reports folder.

    Each key starts with the number of a claim. `stages.report.claims` lists those numbers.
    """
    about = read_json(folder / "generation/about.json")
    has_papers_models = all(model in about["models"] for model in PAPER_WIDTHS)
    if not has_papers_models:
        return {}  # the demo has neither of the paper's models

    sweep = read_trial(folder, "sweep")
    setting = setting_of(about)
    size_ratio = about["models"]["collage_vae"]["weights"] / about["models"]["vdvae"]["weights"]
    ablation = self_reference_helps("collage_vae", sweep, read_trial(folder, "collage_vae"))
    return {
        "4_vae_closeness": closeness(sweep, size_ratio, setting),
        "4_vae_sensitivity": sensitivity(sweep, setting),
        "5_magnification_vae": magnification(read_trial(folder, "half_vae"), setting),
        "6_self_similarity_vae": replace(
            ablation, paper="Assumed, but not tested", setting=setting
        ),
        "6_self_similarity_vae_tuned": self_reference_helps(
            "collage_vae_tuned", sweep, read_trial(folder, "collage_vae_tuned")
        ),
    }


def setting_of(about: Mapping[str, Any]) -> Setting:
    """Compare a study, as generation/about.json describes it, with the paper's."""
    models = about["models"]
    shortfalls = []
    epochs = epochs_of(models["collage_vae"], about["train"])
    if epochs < MIN_SHARE_OF_EPOCHS * PAPER_EPOCHS:
        shortfalls.append(f"training took {epochs:.3g} epochs, and the paper's {PAPER_EPOCHS:,}")
    narrowest = {model: min(models[model]["widths"]) for model in PAPER_WIDTHS}
    if any(narrowest[model] < width for model, width in PAPER_WIDTHS.items()):
        shortfalls.append("the models are narrower than the paper's")
    has_papers_data = about["is_mnist"] and about["likelihood"] == "bernoulli"
    return Setting(has_papers_data, tuple(shortfalls))


def epochs_of(budget: Mapping[str, int], training_images: int) -> float:
    """Return the passes over the data that a budget of "steps" and "batch_size" makes."""
    return budget["steps"] * budget["batch_size"] / training_images


def closeness(sweep: Trial, size_ratio: float, setting: Setting) -> Claim:
    """Judge whether the Collage VAE's ELBO is close to the VDVAE's.

    Args:
        sweep: The results of the sweep.
        size_ratio: The Collage VAE's number of parameters over the VDVAE's. It is only reported.
        setting: The study's setting.
    """
    arms = ("collage_vae_beta_1.0", "vdvae_beta_1.0")
    checks = []
    if all(arm in sweep for arm in arms):
        collage, vdvae = paired(sweep, "negative_elbo", *arms)
        gap = estimate(collage - vdvae, "nats")
        checks.append(Check("gap in negative ELBO", gap, MAX_GAP_NATS, wants_above=False))
    return Claim(
        title="The Collage VAE is close to the VDVAE",
        checks=checks,
        rule=f"At β = 1, the gap is less than {MAX_GAP_NATS:g} nats.",
        paper="Marginally worse",
        setting=setting,
        notes=[f"The Collage VAE has {size_ratio:.2f} times the VDVAE's parameters."],
    )


def sensitivity(sweep: Trial, setting: Setting) -> Claim:
    """Judge whether the Collage VAE's results vary less with β than the VDVAE's."""
    vdvae_arms = _arms_of(sweep, "vdvae")
    collage_arms = _arms_of(sweep, "collage_vae")
    beta_count = len(vdvae_arms)
    if any(f"vdvae_beta_{beta}" not in sweep for beta in PAPER_BETAS):
        setting = setting.with_shortfalls(
            f"the sweep lacks some of the paper's {len(PAPER_BETAS)} β"
        )

    checks = []
    if beta_count > 1:
        for metric, label in METRICS.items():
            results = paired(sweep, metric, *vdvae_arms, *collage_arms)
            vdvae_spread = _spread(results[:beta_count])
            collage_spread = _spread(results[beta_count:])
            reduction = estimate(vdvae_spread - collage_spread, "nats")
            checks.append(Check(f"less spread in {label}", reduction, threshold=0))
    return Claim(
        title="The Collage VAE is less sensitive to β than the VDVAE",
        checks=checks,
        rule=(
            "For each metric, the Collage VAE's spread is smaller than the VDVAE's. A spread is "
            "the difference between the values at the β with the largest and the smallest mean."
        ),
        paper="Less sensitive",
        setting=setting,
    )


def magnification(trial: Trial, setting: Setting) -> Claim:
    """Judge whether decoding at 2× beats interpolation."""
    checks = []
    if trial:
        gain = magnification_gain(trial, "collage_vae")
        checks.append(Check("gain over bicubic", gain, MIN_GAIN_DB))
    return Claim(
        title="Magnification adds detail: Collage VAE",
        checks=checks,
        rule=(
            "For images encoded at half size, decoding at 2× beats bicubic enlargement by more "
            f"than {MIN_GAIN_DB} dB."
        ),
        paper="More detail than interpolation",
        setting=setting,
    )


def self_reference_helps(model: str, sweep: Trial, ablation: Trial) -> Claim:
    """Judge whether self-reference improves a model's ELBO at β = 1.

    Args:
        model: A key of `MODELS`.
        sweep: The results of the sweep.
        ablation: Has one arm, "with" or "without". The sweep's model is the other one.
    """
    checks = []
    swept = sweep.get(f"{model}_beta_1.0")
    if swept and ablation:
        # The ablation has one of the two arms, and the sweep's model is the other.
        both = {"with": ablation.get("with", swept), "without": ablation.get("without", swept)}
        loss_with, loss_without = paired(both, "negative_elbo", "with", "without")
        gain = estimate(loss_without - loss_with, "nats")
        checks.append(Check("gain", gain, MIN_GAIN_NATS))
    return Claim(
        title=f"Self-similarity helps: {MODELS[model]}",
        checks=checks,
        rule=(
            "At β = 1, a model trained for as many steps without self-reference has an ELBO that "
            f"is more than {MIN_GAIN_NATS} nats worse."
        ),
    )


def _arms_of(sweep: Trial, model: str) -> list[str]:
    return [arm for arm in sweep if arm.startswith(f"{model}_beta_")]


def _spread(by_beta: Sequence[np.ndarray]) -> np.ndarray:
    """Return the scores at the β with the highest mean, minus those at the β with the lowest.

    Taking the highest and lowest score of each image instead would count noise as spread.
    """
    return max(by_beta, key=np.mean) - min(by_beta, key=np.mean)
