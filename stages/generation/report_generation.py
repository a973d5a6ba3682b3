"""Gather the β sweep into the generative study's tables, plots and pictures."""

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


@stage("seed", "generation", "vae_training", "tuned_training", experiment="reports")
def main(
    job: Job, seed: int, generation: Generation, shared: VaeTraining, tuned: VaeTraining
) -> None:
    scores, models, budgets, arms = {}, {}, {}, dict[str, list[Figures]]()
    for model in MODELS:
        betas, settings = (
            (generation.tuned_betas, tuned)
            if model == "collage_vae_tuned"
            else (generation.betas, shared)
        )
        scores[model] = {
            str(float(beta)): read_json(paths.VAE_SCORES / f"{paths.vae_name(model, beta)}.json")
            for beta in sorted(betas)
        }
        arms |= {
            paths.vae_name(model, beta): row.pop("seeds") for beta, row in scores[model].items()
        }
        shown = min(betas, key=lambda beta: abs(beta - 1))
        models[model] = VAE.load(paths.vae_file(paths.vae_name(model, shown)))
        weights = sum(weight.numel() for weight in models[model].parameters())
        budgets[model] = {
            "weights": weights,
            "pictured_beta": float(shown),
            **settings.training.model_dump(include={"steps", "batch_size"}),
        }
    data = {key: value for key, value in read_json(paths.DIGITS_ABOUT).items() if key != "params"}
    about = {**data, "nll_samples": generation.nll_samples, "models": budgets}
    write_json(paths.REPORTS / "generation.json", scores)
    write_json(figures.FOLDER / "about.json", about)
    points = [
        {"method": model, "beta": float(beta), **row}
        for model, sweep in scores.items()
        for beta, row in sweep.items()
    ]
    write_json(paths.REPORTS / "generation_curve.json", points)

    torch.manual_seed(seed)
    digits = held_out_digits()[:14]
    pictures = [
        figures.rate_distortion(scores),
        figures.reconstructions(models, digits),
        *figures.samples({**models, "shipped": VAE.load()}, seed),
    ]
    with job.tracked("generation summary", data=about["data"]) as tracker:
        write_trial("sweep", arms, tracker)
        tracker.files(*pictures, paths.REPORTS / "generation.json")


if __name__ == "__main__":
    main()
