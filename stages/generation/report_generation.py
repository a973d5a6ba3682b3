"""Gather the sweep over β into the generative study's tables, plots and pictures."""

from typing import Any

from collage.generative import VAE
from collage.support.files import read_json, write_json
from stages.generation.pictures import sample_scales, sample_sheets
from stages.generation.report import figures
from stages.generation.report.labels import MODELS
from stages.generation.schema import Generation
from stages.report.trials import write_trial
from stages.runner import Job, stage
from stages.support import paths
from stages.support.pictures import read_png

SCORES_FILE = paths.REPORTS / "generation.json"

Records = dict[str, dict[float, Any]]  # what `score_vae` wrote, by model and β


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
    return {**record["data"], "models": models}


def draw_pictures(records: Records, about: dict[str, Any], seed: int) -> None:
    """Arrange the pictures that `score_vae` drew, beside samples of the shipped model."""
    scales = sample_scales(about["side"])
    samples = {}
    reconstructions = {}
    for model, sweep in records.items():
        folder = paths.VAE_SCORES / paths.vae_name(model, pictured_beta(sweep))
        samples[model] = {size: read_png(folder / f"samples_{size}.png") for size in scales}
        # A study does not keep pictures of its data.
        if (folder / "reconstructions.png").exists():
            reconstructions[model] = read_png(folder / "reconstructions.png")

    shipped = VAE.load()
    if (about["side"], about["likelihood"]) == (shipped.side, "bernoulli"):
        samples["shipped"] = sample_sheets(shipped, seed)
    figures.samples(samples, scales)
    if reconstructions:
        figures.reconstructions(reconstructions)


def draw_gap(records: Records, about: dict[str, Any]) -> None:
    """Plot how the gap between the paper's two models changes in training, if both have β = 1."""
    curves = {}
    for model in ("collage_vae", "vdvae"):
        seeds = records.get(model, {}).get(1, {}).get("seeds", {})
        curves[model] = {number: seed["curve"] for number, seed in seeds.items() if seed["curve"]}
    if all(curves.values()):
        epochs_per_step = about["models"]["vdvae"]["batch_size"] / about["train"]
        figures.gap(curves["collage_vae"], curves["vdvae"], epochs_per_step)


@stage("seed", "generation", experiment="reports")
def main(job: Job, seed: int, generation: Generation) -> None:
    records = read_records(generation)
    about = describe(records)

    scores: dict[str, dict[str, dict[str, float]]] = {model: {} for model in records}
    curve_points = []
    arms = {}
    for model, sweep in records.items():
        for beta, record in sweep.items():
            # File names spell β as params.yaml does, but the reports always write 1 as 1.0.
            label = str(float(beta))
            means = dict(first_seed(record)["means"])
            means.pop("validation", None)
            scores[model][label] = means
            curve_points.append({"method": model, "beta": float(beta), **means})
            arm = {int(number): scored["groups"] for number, scored in record["seeds"].items()}
            arms[paths.vae_name(model, label)] = arm

    write_json(SCORES_FILE, scores)
    write_json(figures.FOLDER / "about.json", about)
    write_json(paths.REPORTS / "generation_curve.json", curve_points)
    figures.rate_distortion(scores)
    draw_gap(records, about)
    draw_pictures(records, about, seed)
    with job.tracked("generation summary", data=about["data"]) as tracker:
        write_trial("sweep", arms, tracker)
        tracker.files(*sorted(figures.FOLDER.glob("*.png")), SCORES_FILE)


if __name__ == "__main__":
    main()
