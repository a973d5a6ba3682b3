"""Gather the sweep over β into the generative study's tables, plots and pictures."""

import torch

from collage.generative import VAE
from collage.support.files import read_json, write_json
from stages.generation.held_out import held_out_digits
from stages.generation.report import figures
from stages.generation.report.labels import MODELS
from stages.generation.schema import Generation, VaeTraining
from stages.report.trials import Figures, write_trial
from stages.runner import Job, stage
from stages.support import paths

SCORES_FILE = paths.REPORTS / "generation.json"
SHOWN_RECONSTRUCTIONS = 14


def read_sweep(
    betas_by_model: dict[str, list[float]],
) -> tuple[figures.Scores, dict[str, list[Figures]]]:
    """Read what the `score_vae` stages wrote.

    Returns:
        The first seed's scores by model and β, and all seeds' scores as the arms of a trial.
    """
    scores: dict[str, dict[str, Figures]] = {}
    arms = {}
    for model, betas in betas_by_model.items():
        scores[model] = {}
        for beta in sorted(betas):
            result = read_json(paths.VAE_SCORES / f"{paths.vae_name(model, beta)}.json")
            # File names spell β as params.yaml does, but the reports always write 1 as 1.0.
            label = str(float(beta))
            arms[paths.vae_name(model, label)] = result.pop("seeds")
            scores[model][label] = result
    return scores, arms


def curve_points(scores: figures.Scores) -> list[dict[str, object]]:
    """Flatten the scores into the list of points that `dvc plots` reads."""
    points = []
    for model, sweep in scores.items():
        for beta, result in sweep.items():
            points.append({"method": model, "beta": float(beta), **result})
    return points


def describe(model: VAE, beta: float, settings: VaeTraining) -> dict[str, float]:
    """Return the size, the β and the training budget of a pictured model."""
    return {
        "weights": sum(parameter.numel() for parameter in model.parameters()),
        "pictured_beta": float(beta),
        "steps": settings.training.steps,
        "batch_size": settings.training.batch_size,
    }


@stage("seed", "generation", "vae_training", "tuned_training", experiment="reports")
def main(
    job: Job,
    seed: int,
    generation: Generation,
    vae_training: VaeTraining,
    tuned_training: VaeTraining,
) -> None:
    betas_by_model = {}
    pictured_models = {}
    descriptions = {}
    for name in MODELS:
        is_tuned = name == "collage_vae_tuned"
        betas = generation.tuned_betas if is_tuned else generation.betas
        settings = tuned_training if is_tuned else vae_training
        pictured_beta = min(betas, key=lambda beta: abs(beta - 1))
        model = VAE.load(paths.vae_file(paths.vae_name(name, pictured_beta)))
        betas_by_model[name] = betas
        pictured_models[name] = model
        descriptions[name] = describe(model, pictured_beta, settings)

    scores, arms = read_sweep(betas_by_model)
    digits_about = read_json(paths.DIGITS_ABOUT)
    about = {
        "data": digits_about["data"],
        "train": digits_about["train"],
        "test": digits_about["test"],
        "nll_samples": generation.nll_samples,
        "models": descriptions,
    }
    write_json(SCORES_FILE, scores)
    write_json(figures.FOLDER / "about.json", about)
    write_json(paths.REPORTS / "generation_curve.json", curve_points(scores))

    torch.manual_seed(seed)
    pictures = [
        figures.rate_distortion(scores),
        figures.reconstructions(pictured_models, held_out_digits()[:SHOWN_RECONSTRUCTIONS]),
        *figures.samples({**pictured_models, "shipped": VAE.load()}, seed),
    ]
    with job.tracked("generation summary", data=about["data"]) as tracker:
        write_trial("sweep", arms, tracker)
        tracker.files(*pictures, SCORES_FILE)


if __name__ == "__main__":
    main()
