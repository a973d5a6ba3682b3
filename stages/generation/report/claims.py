"""The paper's claims about generation, and the rules that decide them.

Start with `generation_claims`, which lists them. The sweep is a trial with an arm for each model
and β, such as "vdvae_beta_1.0". A claim is undecided if the sweep lacks the arms that it needs.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

from collage.support.files import read_json
from stages.generation.report.labels import METRICS, MODELS
from stages.report.verdicts import Claim, Estimate, Trial, all_above, difference, read_trial

MAX_GAP_NATS = 2.0
# Smaller gains do not count.
MIN_GAIN_NATS = 0.5
MIN_GAIN_DB = 0.1


def generation_claims(folder: Path) -> dict[str, Claim]:
    """Judge the results in a reports folder. Each key starts with the number of a claim."""
    sweep = read_trial(folder, "sweep")
    models = read_json(folder / "generation/about.json")["models"]
    size_ratio = models["collage_vae"]["weights"] / models["vdvae"]["weights"]
    return {
        "4_vae_closeness": closeness(sweep, size_ratio),
        "4_vae_sensitivity": sensitivity(sweep),
        "5_magnification_vae": magnification(read_trial(folder, "half_vae")["collage_vae"]),
        "6_self_similarity_vae": self_reference_helps(
            "collage_vae", sweep, read_trial(folder, "collage_vae")
        ),
        "6_self_similarity_vae_tuned": self_reference_helps(
            "collage_vae_tuned", sweep, read_trial(folder, "collage_vae_tuned")
        ),
    }


def closeness(sweep: Trial, size_ratio: float) -> Claim:
    """Judge whether the Collage VAE's ELBO is close to the VDVAE's.

    Args:
        sweep: The results of the sweep.
        size_ratio: The Collage VAE's number of parameters over the VDVAE's. It is only reported.
    """
    collage = sweep.get("collage_vae_beta_1.0")
    vdvae = sweep.get("vdvae_beta_1.0")
    estimates = {}
    checks = []
    if collage and vdvae:
        gap = difference(collage["negative_elbo"], vdvae["negative_elbo"], "nats")
        estimates["gap in negative ELBO"] = gap
        checks.append(gap.below(MAX_GAP_NATS))
    estimates["parameters"] = Estimate(size_ratio, 0, "times the VDVAE's")

    return Claim(
        title="The Collage VAE is close to the VDVAE",
        paper="Marginally worse",
        ours=estimates,
        rule=f"At β = 1, the gap is less than {MAX_GAP_NATS:g} nats.",
        checks=checks,
    )


def sensitivity(sweep: Trial) -> Claim:
    """Judge whether the Collage VAE's results vary less with β than the VDVAE's."""
    estimates = {}
    beta_count = len(_arms_of(sweep, "vdvae"))
    if beta_count > 1:
        for metric, label in METRICS.items():
            vdvae = _spread_by_seed(sweep, "vdvae", metric)
            collage = _spread_by_seed(sweep, "collage_vae", metric)
            estimates[f"reduction in the spread of {label}"] = difference(vdvae, collage, "nats")

    return all_above(
        title="The Collage VAE is less sensitive to β than the VDVAE",
        paper="Less sensitive",
        ours=estimates,
        rule=(
            "Every reduction is above {} nats. A spread is the largest value over the sweep of β "
            "minus the smallest."
        ),
        bar=0,
    )


def magnification(psnrs: Mapping[str, Sequence[float]]) -> Claim:
    """Judge whether decoding at 2× beats interpolation. `psnrs` has both for each seed."""
    return all_above(
        title="Magnification adds detail: Collage VAE",
        paper="More detail than interpolation",
        ours={"gain over bicubic": difference(psnrs["direct"], psnrs["bicubic"], "dB")},
        rule=(
            "For digits encoded at half size, decoding at 2× beats bicubic enlargement by more "
            "than {} dB."
        ),
        bar=MIN_GAIN_DB,
    )


def self_reference_helps(model: str, sweep: Trial, ablation: Trial) -> Claim:
    """Judge whether self-reference improves a model's ELBO at β = 1.

    Args:
        model: A key of `MODELS`.
        sweep: The results of the sweep.
        ablation: Has one arm, "with" or "without". The sweep's model is the other one.
    """
    estimates = {}
    swept = sweep.get(f"{model}_beta_1.0")
    if swept:
        loss_with = ablation.get("with", swept)["negative_elbo"]
        loss_without = ablation.get("without", swept)["negative_elbo"]
        estimates["gain"] = difference(loss_without, loss_with, "nats")

    return all_above(
        title=f"Self-similarity helps: {MODELS[model]}",
        paper="Assumed, but not tested",
        ours=estimates,
        rule=(
            "At β = 1, a model trained for as many steps without self-reference has an ELBO that "
            "is more than {} nats worse."
        ),
        bar=MIN_GAIN_NATS,
    )


def _arms_of(sweep: Trial, model: str) -> list[str]:
    return [arm for arm in sweep if arm.startswith(f"{model}_beta_")]


def _spread_by_seed(sweep: Trial, model: str, metric: str) -> list[float]:
    """For each seed, return the metric's largest value over all β minus its smallest."""
    by_beta = [sweep[arm][metric] for arm in _arms_of(sweep, model)]
    by_seed = zip(*by_beta, strict=True)
    return [max(values) - min(values) for values in by_seed]
