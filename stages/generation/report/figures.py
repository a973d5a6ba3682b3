"""The generative study's plots and pictures. Each function returns what it saved."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from PIL import Image

from collage.evaluation.sheets import enlarge, sheet
from collage.images.write import write_image
from stages.generation.report.labels import MODELS
from stages.report.plotting import figure, panels, save
from stages.support import paths

Scores = Mapping[str, Mapping[str, Mapping[str, float]]]  # {model: {β: {metric: value}}}
Curves = Mapping[str, Mapping[str, float]]  # {seed: {steps: negative ELBO}}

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


def gap(collage: Curves, vdvae: Curves, epochs_per_step: float) -> Path:
    """Plot both models' validation curves, and the gap between them, with a line for each seed.

    An early point does not show what a shorter training would reach, because the learning rate
    decays only towards the end.
    """
    page, (curve_plot, gap_plot) = figure(10, 4.2, columns=2)
    for index, seed in enumerate(sorted(collage.keys() & vdvae.keys(), key=int)):
        steps = list(collage[seed])
        epochs = epochs_per_step * np.array(steps, dtype=float)
        collage_loss = np.array([collage[seed][step] for step in steps])
        vdvae_loss = np.array([vdvae[seed][step] for step in steps])
        lines = [("collage_vae", collage_loss, "C0"), ("vdvae", vdvae_loss, "C1")]
        for model, values, colour in lines:
            label = MODELS[model] if index == 0 else None
            curve_plot.plot(epochs, values, ".-", color=colour, label=label)
        gap_plot.plot(epochs, collage_loss - vdvae_loss, ".-", color="C2")

    curve_plot.set(xlabel="epochs so far", ylabel="negative ELBO on validation images (nats)")
    curve_plot.legend(frameon=False)
    gap_plot.axhline(0, color="black", linewidth=0.8)
    gap_plot.set(xlabel="epochs so far", ylabel="Collage VAE minus VDVAE (nats)")
    return save(page, FOLDER / "gap.png")


def reconstructions(sheets: Mapping[str, Image.Image]) -> Path:
    """Show each model's sheet of test images and their reconstructions."""
    rows = [{LABELS[model]: enlarge(picture, 2)} for model, picture in sheets.items()]
    return panels(rows, FOLDER / "reconstructions.png", inches=8)


def samples(sheets: Mapping[str, Mapping[str, Image.Image]], scales: Mapping[str, int]) -> Path:
    """Show each model's samples in a column, with a row for each magnification.

    That figure shrinks the large samples, so a second file has them at their full size.

    Args:
        sheets: For each model, its sheets of samples by the keys of `scales`.
        scales: The magnification of each sheet.
    """
    rows = []
    for size, scale in scales.items():
        row = {}
        for model, by_size in sheets.items():
            caption = f"{LABELS[model]}, {scale}×"
            if scale > 1:
                caption += ", bicubic" if model == "vdvae" else ", decoded directly"
            row[caption] = by_size[size]
        rows.append(row)

    largest = [by_size["large"] for by_size in sheets.values()]
    write_image(FOLDER / "samples_40x.png", sheet(largest, columns=len(largest), gap=20))
    return panels(rows, FOLDER / "samples.png", inches=3)
