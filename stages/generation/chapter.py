"""This study's part of the report's page."""

from collections.abc import Iterator
from pathlib import Path

from collage.files import read_json
from stages.generation.labels import MODELS
from stages.markdown import pictures, table


def generation(folder: Path) -> Iterator[str]:
    about, scores = read_json(folder / "generation/about.json"), read_json(folder / "generation.json")
    yield "## Generation"
    yield (
        f"Data: {about['data']}, {about['train']:,} to train on and {about['test']:,} to test. Figures are nats per "
        f"test image; the NLL is an upper bound from {about['nll_samples']} importance samples."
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
            [MODELS[model], f"{row['weights']:,}", f"{row['steps']:,}", row["batch_size"], row["pictured_beta"]]
            for model, row in about["models"].items()
        ),
    )
    if len(scores["vdvae"]) > 1:
        spread = read_json(folder / "generation/sensitivity.json")
        smaller = sum(spread["collage_vae"][key] < value for key, value in spread["vdvae"].items())
        yield "### Sensitivity to β"
        yield "The paper finds the Collage VAE less sensitive to β. The spread of each figure over the sweep, in nats:"
        yield table(
            ["Model", "Rate", "Distortion", "Negative ELBO"],
            ([MODELS[model], *(f"{value:.2f}" for value in row.values())] for model, row in spread.items()),
        )
        verdict = {0: "does not hold", 3: "holds"}.get(smaller, "holds only in part")
        yield f"The Collage VAE has the smaller spread in {smaller} of the 3, so here the claim {verdict}."
    yield "### Pictures"
    yield from pictures(
        folder,
        {
            "generation/rate_distortion.png": "The sweep",
            "generation/reconstructions.png": "Reconstructions",
            "generation/samples.png": "Samples",
            "generation/samples_40x.png": "One 40× sample of each at its full 1120 px",
        },
    )
