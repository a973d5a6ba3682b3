"""The generation chapter of the report."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from collage.support.files import read_json
from stages.generation.report.claims import epochs_of
from stages.generation.report.labels import MODELS
from stages.report.markdown import escape, pictures, table

# The metrics in generation.json, and their columns.
SCORE_COLUMNS = {
    "rate": "Rate",
    "distortion": "Distortion",
    "negative_elbo": "Negative ELBO",
    "nll": "NLL",
}
BUDGET_COLUMNS = ("Training steps", "Batch size", "Epochs")
CAPTIONS = {
    "generation/rate_distortion.png": "Rate, distortion and negative ELBO as β changes",
    "generation/gap.png": "The gap between the paper's two models at β = 1, as training goes on",
    "generation/reconstructions.png": "Test images, above their reconstructions",
    "generation/samples.png": "Samples from each model",
    "generation/samples_40x.png": "The most magnified sample of each model, at its full size",
}


def generation(folder: Path) -> Iterator[str]:
    """Yield the chapter as blocks of Markdown, from the results in a reports folder."""
    about = read_json(folder / "generation/about.json")
    yield "## Generation"
    yield (
        f"The data comes from {escape(about['data'])}, with {about['train']:,} images for "
        f"training and {about['test']:,} for testing. β is the weight of the KL term in training. "
        "The results are from the first seed, in nats per test image, and lower is better. The "
        f"negative log-likelihood (NLL) is an upper bound from {about['nll_samples']} importance "
        "samples."
    )
    yield _score_table(read_json(folder / "generation.json"))
    yield "The models have these sizes and training budgets:"
    yield _model_table(about)
    yield from _appendix(folder)
    yield "### Pictures"
    yield from pictures(folder, CAPTIONS)


def _score_table(scores: Mapping[str, Any]) -> str:
    rows = []
    for model, sweep in scores.items():
        for beta, result in sweep.items():
            cells = [f"{result[metric]:.2f}" for metric in SCORE_COLUMNS]
            rows.append([MODELS[model], beta, *cells])
    return table(["Model", "β", *SCORE_COLUMNS.values()], rows)


def _model_table(about: Mapping[str, Any]) -> str:
    rows = []
    for name, model in about["models"].items():
        budget = _budget_cells(model, about["train"])
        rows.append([MODELS[name], f"{model['weights']:,}", *budget, model["pictured_beta"]])
    return table(["Model", "Parameters", *BUDGET_COLUMNS, "β in the pictures"], rows)


def _appendix(folder: Path) -> Iterator[str]:
    """Yield the section on the models of the paper's appendix, if any of them has results."""
    rows = []
    for name, label in MODELS.items():
        file = folder / "variants" / f"appendix_{name}.json"
        if not file.exists():
            continue
        record = read_json(file)
        result = next(iter(record["seeds"].values()))  # these models have only one seed
        budget = _budget_cells(result["budget"], record["data"]["train"])
        scores = [f"{result['means'][metric]:.2f}" for metric in SCORE_COLUMNS]
        rows.append([label, f"{record['weights']:,}", *budget, *scores])
    if rows:
        yield "### The appendix's own architectures"
        yield "These have the paper's widths and optimiser, at β = 1 and with one seed."
        yield table(["Model", "Parameters", *BUDGET_COLUMNS, *SCORE_COLUMNS.values()], rows)


def _budget_cells(budget: Mapping[str, int], training_images: int) -> list[str]:
    epochs = epochs_of(budget, training_images)
    return [f"{budget['steps']:,}", str(budget["batch_size"]), f"{epochs:,.1f}"]
