"""The paper's claims about generation, and the rules that decide them."""

from pathlib import Path

from collage.support.files import read_json
from stages.generation.report.labels import FIGURES, MODELS
from stages.report.verdicts import Claim, Estimate, Trial, all_above, difference, read_trial

CLOSE_NATS, WORTHWHILE_NATS, WORTHWHILE_DB = 2.0, 0.5, 0.1


def closeness(sweep: Trial, weights: float) -> Claim:
    """weights: the Collage VAE's over the VDVAE's."""
    first, second = (sweep.get(f"{model}_beta_1.0") for model in ("collage_vae", "vdvae"))
    gaps = (
        {
            "negative ELBO behind": difference(
                first["negative_elbo"], second["negative_elbo"], "nats"
            )
        }
        if first and second
        else {}
    )
    rule, checks = (
        f"Under {CLOSE_NATS:g} nats behind at β = 1",
        [gap.below(CLOSE_NATS) for gap in gaps.values()],
    )
    return Claim(
        "The Collage VAE is close to the VDVAE",
        "Marginally worse",
        gaps | {"weights": Estimate(weights, 0, "times its")},
        rule,
        checks,
    )


def sensitivity(sweep: Trial) -> Claim:
    def spreads(model: str, figure: str) -> list[float]:
        """For each seed, the largest value over the sweep less the smallest."""
        rows = [row[figure] for arm, row in sweep.items() if arm.startswith(f"{model}_beta_")]
        return [max(values) - min(values) for values in zip(*rows, strict=True)]

    swept = sum(arm.startswith("vdvae") for arm in sweep) > 1
    smaller = {
        f"{label} moves less by": difference(
            spreads("vdvae", key), spreads("collage_vae", key), "nats"
        )
        for key, label in FIGURES.items()
        if swept
    }
    return all_above(
        "It is less sensitive to β",
        "Less sensitive",
        smaller,
        "Over the sweep, each by more than {}",
        0,
    )


def helps(model: str, sweep: Trial, ablation: Trial) -> Claim:
    gains = {}
    if own := sweep.get(f"{model}_beta_1.0"):
        without, with_ = (ablation.get(arm, own)["negative_elbo"] for arm in ("without", "with"))
        gains["gain"] = difference(without, with_, "nats")
    rule = "Retrained without it, at equal steps and β = 1, the ELBO is over {} nats worse"
    return all_above(
        f"Self-similarity helps: {MODELS[model]}",
        "Its thesis; not tested",
        gains,
        rule,
        WORTHWHILE_NATS,
    )


def generation_claims(folder: Path) -> dict[str, Claim]:
    sweep, half = read_trial(folder, "sweep"), read_trial(folder, "half_vae")["collage_vae"]
    models = read_json(folder / "generation/about.json")["models"]
    return {
        "4_vae_closeness": closeness(
            sweep, models["collage_vae"]["weights"] / models["vdvae"]["weights"]
        ),
        "4_vae_sensitivity": sensitivity(sweep),
        "5_magnification_vae": all_above(
            "Magnification adds detail: Collage VAE",
            "More detail than interpolation",
            {"over bicubic": difference(half["direct"], half["bicubic"], "dB")},
            "Halved digits, decoded at 2×, are over {} dB nearer to the originals",
            WORTHWHILE_DB,
        ),
        "6_self_similarity_vae": helps("collage_vae", sweep, read_trial(folder, "collage_vae")),
        "6_self_similarity_vae_tuned": helps(
            "collage_vae_tuned", sweep, read_trial(folder, "collage_vae_tuned")
        ),
    }
