"""Gather the sweep over β into the generative study's tables, plots and pictures."""

from typing import Any

from collage.generative import VAE
from collage.support.files import read_json, write_json
from stages.generation.pictures import sample_scales, sample_sheets
from stages.generation.report import figures
from stages.generation.report.labels import MODELS
from stages.generation.schema import Generation
from stages.report.trials import Arm, write_trial
from stages.runner import Job, stage
from stages.support import paths
from stages.support.pictures import read_png

SCORES_FILE = paths.REPORTS / "generation.json"

# The records that `score_vae` wrote, by model and β. A record has "data", "weights" and "widths".
# Under "seeds" it has each seed's "means", "groups", training "budget" and validation "curve".
Records = dict[str, dict[float, Any]]


def read_records(generation: Generation) -> Records:
    """Read the scores of each model that has any. The demo trains only one of them."""
    records: Records = {}
    for model in MODELS:
        betas = generation.tuned_betas if model == "collage_vae_tuned" else generation.betas
        for beta in sorted(betas):
            file = paths.VAE_SCORES / paths.vae_name(model, beta) / "scores.json"
            if file.exists():
                records.setdefault(model, {})[beta] = read_json(file)
    return records


def first_seed(record: Any) -> Any:
    """Return the part of a record that belongs to its first seed."""
    return record["seeds"][min(record["seeds"], key=int)]


def pictured_beta(sweep: dict[float, Any]) -> float:
    """Return the β nearest to 1, as params.yaml spells it."""
    return min(sweep, key=lambda beta: abs(beta - 1))


def beta_label(beta: float) -> str:
    """Format β for the reports. They write 1 as 1.0, while file names follow params.yaml."""
    return str(float(beta))


def mean_test_scores(records: Records) -> figures.Scores:
    """Return the first seed's mean scores on the test images, by model and β."""
    scores: dict[str, dict[str, dict[str, float]]] = {}
    for model, sweep in records.items():
        scores[model] = {}
        for beta, record in sweep.items():
            means = dict(first_seed(record)["means"])
            means.pop("validation", None)
            scores[model][beta_label(beta)] = means
    return scores


def curve_points(scores: figures.Scores) -> list[dict[str, Any]]:
    """Return the scores as one row for each model and β, which is the form that DVC plots."""
    points: list[dict[str, Any]] = []
    for model, sweep in scores.items():
        for beta, means in sweep.items():
            points.append({"method": model, "beta": float(beta), **means})
    return points


def trial_arms(records: Records) -> dict[str, Arm]:
    """Return the sweep as a trial with one arm for each model and β, and all seeds in each arm."""
    arms: dict[str, Arm] = {}
    for model, sweep in records.items():
        for beta, record in sweep.items():
            name = paths.vae_name(model, beta_label(beta))
            by_seed = record["seeds"]
            arms[name] = {int(number): result["groups"] for number, result in by_seed.items()}
    return arms


def describe(records: Records) -> dict[str, Any]:
    """Return the data, and the size, β and training budget of each pictured model."""
    models = {}
    for model, sweep in records.items():
        beta = pictured_beta(sweep)
        record = sweep[beta]
        models[model] = {
            "weights": record["weights"],
            "widths": record["widths"],
            "pictured_beta": float(beta),
            **first_seed(record)["budget"],
        }
    data = record["data"]  # the same in every record, so the last one will do
    return {**data, "models": models}


def draw_pictures(records: Records, about: dict[str, Any], seed: int) -> None:
    """Arrange the pictures that `score_vae` drew, beside samples of the shipped model."""
    scales = sample_scales(about["side"])
    samples = {}
    reconstructions = {}
    for model, sweep in records.items():
        folder = paths.VAE_SCORES / paths.vae_name(model, pictured_beta(sweep))
        samples[model] = {size: read_png(folder / f"samples_{size}.png") for size in scales}
        # The pieces of a long study do not keep this picture, because it shows test images whose
        # licence may forbid passing them on.
        if (folder / "reconstructions.png").exists():
            reconstructions[model] = read_png(folder / "reconstructions.png")

    shipped = VAE.load()
    is_comparable = about["side"] == shipped.side and about["likelihood"] == "bernoulli"
    if is_comparable:
        samples["shipped"] = sample_sheets(shipped, seed)
    figures.samples(samples, scales)
    if reconstructions:
        figures.reconstructions(reconstructions)


def draw_gap(records: Records, about: dict[str, Any]) -> None:
    """Plot how the gap between the paper's two models changes in training, if both have β = 1."""
    beta = 1.0
    curves = {}
    for model in ("collage_vae", "vdvae"):
        sweep = records.get(model, {})
        by_seed = sweep[beta]["seeds"] if beta in sweep else {}
        # A curve is empty if there were no validation images.
        curves[model] = {
            number: result["curve"] for number, result in by_seed.items() if result["curve"]
        }
    if all(curves.values()):
        epochs_per_step = about["models"]["vdvae"]["batch_size"] / about["train"]
        figures.gap(curves["collage_vae"], curves["vdvae"], epochs_per_step)


@stage("seed", "generation", experiment="reports")
def main(job: Job, seed: int, generation: Generation) -> None:
    records = read_records(generation)
    about = describe(records)

    scores = mean_test_scores(records)
    arms = trial_arms(records)

    write_json(SCORES_FILE, scores)
    write_json(figures.FOLDER / "about.json", about)
    write_json(paths.REPORTS / "generation_curve.json", curve_points(scores))
    figures.rate_distortion(scores)
    draw_gap(records, about)
    draw_pictures(records, about, seed)
    with job.tracked("generation summary", data=about["data"]) as tracker:
        write_trial("sweep", arms, tracker)
        tracker.files(*sorted(figures.FOLDER.glob("*.png")), SCORES_FILE)


if __name__ == "__main__":
    main()
