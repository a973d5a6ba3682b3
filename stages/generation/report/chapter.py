"""This study's part of the report's page."""

from collections.abc import Iterator
from pathlib import Path

from collage.support.files import read_json
from stages.generation.report.labels import MODELS
from stages.report.markdown import pictures, table


def generation(folder: Path) -> Iterator[str]:
    about, scores = (
        read_json(folder / "generation/about.json"),
        read_json(folder / "generation.json"),
    )
    yield "## Generation"
    yield (
        f"Data: {about['data']}, {about['train']:,} to train on and {about['test']:,} to test. Figures are nats per "
        f"test image; the NLL is an upper bound from {about['nll_samples']} importance samples. "
        "These are the models of the first seed."
    )
    yield table(
        ["Model", "β", "Rate", "Distortion", "Negative ELBO", "NLL"],
        (
            [MODELS[model], beta, *(f"{value:.2f}" for value in row.values())]
            for model, sweep in scores.items()
            for beta, row in sweep.items()
        ),
    )
    yield table(
        ["Model", "Weights", "Training steps", "Digits a step", "β in the pictures"],
        (
            [
                MODELS[model],
                f"{row['weights']:,}",
                f"{row['steps']:,}",
                row["batch_size"],
                row["pictured_beta"],
            ]
            for model, row in about["models"].items()
        ),
    )
    yield "### Pictures"
    yield from pictures(
        folder,
        {
            "generation/rate_distortion.png": "The sweep",
            "generation/reconstructions.png": "Reconstructions",
            "generation/samples.png": "Samples, beside those of the model that ships with the package",
            "generation/samples_40x.png": "One 40× sample of each at its full 1120 px",
        },
    )
