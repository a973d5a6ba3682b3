"""Score one VAE of the sweep for each seed. The arguments are the model's name and β.

Its folder in data/vae_scores gets scores.json and the first seed's pictures. The report needs only
that folder, and not the model.
"""

from typing import Any

from collage.generative import VAE
from collage.images.write import write_image
from collage.support.devices import pick_device
from collage.support.files import read_json, write_json
from stages.generation import held_out
from stages.generation.pictures import reconstruction_sheet, sample_sheets
from stages.runner import Job, stage
from stages.support import paths
from stages.tracking import Tracker


def score_seed(model: VAE, nll_samples: int, seed: int) -> dict[str, Any]:
    """Return a model's mean scores, and those of each group of test images."""
    test = held_out.scores_by_image(model, held_out.held_out_digits(), nll_samples, seed)
    means: dict[str, Any] = held_out.means(test)
    validation_images = held_out.held_out_digits("validation")
    if len(validation_images) > 0:
        validation = held_out.elbo_by_image(model, validation_images, seed)
        means = {"validation": held_out.means(validation), **means}
    return {"means": means, "groups": held_out.group_means(test)}


def describe(model: VAE, nll_samples: int) -> dict[str, Any]:
    """Return what all seeds of a model have in common."""
    data = read_json(paths.DIGITS_ABOUT)
    del data["params"]
    return {
        "data": {**data, "side": model.side, "nll_samples": nll_samples},
        "weights": sum(parameter.numel() for parameter in model.parameters()),
        "widths": [level["width"] for level in model.config["levels"]],
    }


def draw(name: str, model: VAE, seed: int, tracker: Tracker) -> None:
    """Write a model's pictures, and attach them to its run."""
    pictures = {f"samples_{size}": sheet for size, sheet in sample_sheets(model, seed).items()}
    pictures["reconstructions"] = reconstruction_sheet(model, held_out.held_out_digits())
    for title, picture in pictures.items():
        write_image(paths.VAE_SCORES / name / f"{title}.png", picture)
        tracker.picture(title, picture)
    write_image(paths.PICTURES / f"{name}.png", pictures["samples_small"])


@stage("seed", "device", "generation.nll_samples", experiment="generation")
def main(job: Job, seed: int, device_name: str, nll_samples: int) -> None:
    model_name, beta = job.arguments
    name = paths.vae_name(model_name, beta)
    device = pick_device(device_name)

    with job.tracked(f"{model_name} beta {beta}", model=model_name, beta=beta) as tracker:
        seeds = {}
        for number, file in paths.trial_models("vaes")[name].items():
            model = VAE.load(file).to(device)
            scores = score_seed(model, nll_samples, seed)
            budget_and_curve = read_json(file.with_suffix(".json"))  # written by `train_vae`
            seeds[number] = {**scores, **budget_and_curve}

        # The metrics, curve and pictures are those of the first seed.
        first = seeds[min(seeds)]
        model = VAE.load(paths.vae_file(name)).to(device)

        record = {**describe(model, nll_samples), "seeds": seeds}
        write_json(paths.VAE_SCORES / name / "scores.json", record)
        write_json(paths.METRICS / f"{name}.json", first["means"])
        curve = first["curve"]
        points = [{"step": int(step), "negative_elbo": loss} for step, loss in curve.items()]
        write_json(paths.CURVES / f"{name}.json", points)

        tracker.metrics(first["means"])
        tracker.dataset_from_file(paths.DIGITS_ABOUT)
        tracker.models(paths.vae_file(name))
        draw(name, model, seed, tracker)


if __name__ == "__main__":
    main()
