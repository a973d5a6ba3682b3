"""The generative study's plots and pictures."""

from collections.abc import Mapping
from pathlib import Path

from PIL import Image
from torch import Tensor

from collage.arrays.tensors import to_image
from collage.evaluation.sheets import enlarge, sheet
from collage.generative import VAE
from collage.images.write import write_image
from stages.generation.report.labels import MODELS
from stages.report.plotting import figure, panels, save
from stages.support import paths

FOLDER = paths.REPORTS / "generation"


def _sheet(digits: Tensor, columns: int, gap: int = 1) -> Image.Image:
    return sheet([to_image(digit) for digit in digits], columns, gap)


def rate_distortion(scores: Mapping[str, Mapping[str, Mapping[str, float]]]) -> Path:
    page, (curves, elbos) = figure(10, 4.4, columns=2)
    for model, sweep in scores.items():
        rates, distortions, totals = (
            [row[key] for row in sweep.values()] for key in ("rate", "distortion", "negative_elbo")
        )
        (line,) = curves.plot(rates, distortions, "o-", label=MODELS[model])
        for beta, x, y in zip(sweep, rates, distortions, strict=True):
            curves.annotate(
                f"β={beta}",
                (x, y),
                (5, 4) if model == "collage_vae" else (-30, -8),
                textcoords="offset points",
                fontsize=7,
                color=line.get_color(),
            )
        elbos.plot([float(beta) for beta in sweep], totals, "o-")
    curves.set(xlabel="rate (nats)", ylabel="distortion (nats)")
    curves.margins(0.1)
    curves.legend(frameon=False)
    elbos.set(xlabel="β in training", ylabel="negative ELBO (nats)")
    return save(page, FOLDER / "rate_distortion.png")


def reconstructions(models: Mapping[str, VAE], digits: Tensor) -> Path:
    shown = {
        "Test digits": digits,
        **{MODELS[name]: model.reconstruct(digits) for name, model in models.items()},
    }
    rows = [{caption: enlarge(_sheet(batch, len(batch)), 2)} for caption, batch in shown.items()]
    return panels(rows, FOLDER / "reconstructions.png", inches=8)


def samples(models: Mapping[str, VAE], seed: int) -> list[Path]:
    """Bernoulli means at 1×, 10× and 40×. One of each model is also written at 40× pixel for pixel."""

    def row(scale: int, across: int) -> dict[str, Image.Image]:
        return {
            f"{MODELS.get(name, 'The shipped model')}, {scale}×"
            + (
                "" if scale == 1 else ", bicubic" if name == "vdvae" else ", decoded directly"
            ): _sheet(model.sample(across**2, scale, seed=seed), across, gap=scale)
            for name, model in models.items()
        }

    largest, full_size = row(40, 1), FOLDER / "samples_40x.png"
    write_image(full_size, sheet(list(largest.values()), len(largest), gap=20))
    return [
        panels([row(1, 8), row(10, 4), row(40, 2)], FOLDER / "samples.png", inches=3),
        full_size,
    ]
