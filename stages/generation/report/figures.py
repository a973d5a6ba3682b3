"""The generative study's plots and pictures. Each public function returns what it saved."""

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

Scores = Mapping[str, Mapping[str, Mapping[str, float]]]  # {model: {β: {metric: value}}}

FOLDER = paths.REPORTS / "generation"
LABELS = {**MODELS, "shipped": "The shipped model"}


def rate_distortion(scores: Scores) -> Path:
    """Plot each model's distortion against its rate, and its negative ELBO against β."""
    page, (curve_plot, elbo_plot) = figure(10, 4.4, columns=2)
    for model, sweep in scores.items():
        rates = [result["rate"] for result in sweep.values()]
        distortions = [result["distortion"] for result in sweep.values()]
        (line,) = curve_plot.plot(rates, distortions, "o-", label=MODELS[model])

        # The models' labels go on different sides of their curves, so that they do not overlap.
        label_offset = (5, 4) if model == "collage_vae" else (-30, -8)
        for beta, result in sweep.items():
            curve_plot.annotate(
                f"β={beta}",
                xy=(result["rate"], result["distortion"]),
                xytext=label_offset,
                textcoords="offset points",
                fontsize=7,
                color=line.get_color(),
            )

        betas = [float(beta) for beta in sweep]
        negative_elbos = [result["negative_elbo"] for result in sweep.values()]
        elbo_plot.plot(betas, negative_elbos, "o-")

    curve_plot.set(xlabel="rate (nats)", ylabel="distortion (nats)")
    curve_plot.margins(0.1)
    curve_plot.legend(frameon=False)
    elbo_plot.set(xlabel="β in training", ylabel="negative ELBO (nats)")
    return save(page, FOLDER / "rate_distortion.png")


def reconstructions(models: Mapping[str, VAE], digits: Tensor) -> Path:
    """Show digits of shape (count, 1, 28, 28) in a row, above each model's reconstructions."""
    batches = {"Test digits": digits}
    for name, model in models.items():
        batches[LABELS[name]] = model.reconstruct(digits)

    rows = []
    for caption, batch in batches.items():
        row = _digit_sheet(batch, columns=len(batch), gap=1)
        rows.append({caption: enlarge(row, 2)})
    return panels(rows, FOLDER / "reconstructions.png", inches=8)


def samples(models: Mapping[str, VAE], seed: int) -> list[Path]:
    """Show each model's samples, as Bernoulli means, at 1×, 10× and 40×.

    That figure shrinks the large samples, so a second file has one of each at its full size.
    """
    rows = [
        _sample_grids(models, seed, scale=1, across=8),
        _sample_grids(models, seed, scale=10, across=4),
        _sample_grids(models, seed, scale=40, across=2),
    ]
    overview = panels(rows, FOLDER / "samples.png", inches=3)

    largest = list(_sample_grids(models, seed, scale=40, across=1).values())
    full_size = FOLDER / "samples_40x.png"
    write_image(full_size, sheet(largest, columns=len(largest), gap=20))
    return [overview, full_size]


def _sample_grids(
    models: Mapping[str, VAE], seed: int, scale: int, across: int
) -> dict[str, Image.Image]:
    """Return a square grid of samples for each model, by caption."""
    grids = {}
    for name, model in models.items():
        caption = f"{LABELS[name]}, {scale}×"
        if scale > 1:
            caption += ", bicubic" if name == "vdvae" else ", decoded directly"
        digits = model.sample(across**2, scale, seed=seed)
        grids[caption] = _digit_sheet(digits, columns=across, gap=scale)
    return grids


def _digit_sheet(digits: Tensor, columns: int, gap: int) -> Image.Image:
    return sheet([to_image(digit) for digit in digits], columns, gap)
