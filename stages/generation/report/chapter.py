"""The generation chapter of the report."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from collage.support.files import read_json
from stages.generation.report.labels import MODELS
from stages.report.markdown import pictures, table

# The metrics in generation.json, and their columns.
SCORE_COLUMNS = {
    "rate": "Rate",
    "distortion": "Distortion",
    "negative_elbo": "Negative ELBO",
    "nll": "NLL",
}
CAPTIONS = {
    "generation/rate_distortion.png": "Rate, distortion and negative ELBO as β changes",
    "generation/reconstructions.png": "Test digits and their reconstructions",
    "generation/samples.png": "Samples from each model, and from the one that ships in the package",
    "generation/samples_40x.png": "One sample from each model at 40×, at its full size of 1120 px",
}


def generation(folder: Path) -> Iterator[str]:
    """Yield the chapter as blocks of Markdown, from the results in a reports folder."""
    about = read_json(folder / "generation/about.json")
    yield "## Generation"
    yield (
        f"The data comes from {about['data']}, with {about['train']:,} digits for training and "
        f"{about['test']:,} for testing. β is the weight of the KL term in training. The results "
        "are from the first seed, in nats per test image, and lower is better. The negative "
        f"log-likelihood (NLL) is an upper bound from {about['nll_samples']} importance samples."
    )
    yield _score_table(read_json(folder / "generation.json"))
    yield "The models have these sizes and training budgets:"
    yield _model_table(about["models"])
    yield "### Pictures"
    yield from pictures(folder, CAPTIONS)


def _score_table(scores: Mapping[str, Any]) -> str:
    rows = []
    for model, sweep in scores.items():
        for beta, result in sweep.items():
            cells = [f"{result[metric]:.2f}" for metric in SCORE_COLUMNS]
            rows.append([MODELS[model], beta, *cells])
    return table(["Model", "β", *SCORE_COLUMNS.values()], rows)


def _model_table(models: Mapping[str, Any]) -> str:
    rows = []
    for model, about in models.items():
        parameters = f"{about['weights']:,}"
        steps = f"{about['steps']:,}"
        rows.append([MODELS[model], parameters, steps, about["batch_size"], about["pictured_beta"]])
    return table(["Model", "Parameters", "Training steps", "Batch size", "β in the pictures"], rows)
