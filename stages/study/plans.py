"""The studies, and the pieces into which the long ones are cut."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from stages.profile import read_profile
from stages.support import paths

COMPRESSION_SUMMARY = "stages.compression.evaluate"
GENERATION_SUMMARY = "stages.generation.report_generation"
TRIAL_FILES = "reports/trials/*.json"

# The paper's text trains the compressor on 80,000 crops, and its appendix on 8,000.
COMPRESSOR_TRAIN_CROPS = (80_000, 8_000)
COMPRESSOR_EPOCHS = 5
COMPRESSOR_BATCH_SIZE = 64

# Each of these is estimated to take a little over two hours on one core.
APPENDIX_STEPS = {"collage_vae": 22_000, "vdvae": 24_000}


@dataclass(frozen=True)
class Piece:
    """A part of a study that can be run by itself.

    Attributes:
        name: Its name on the command line, and that of its folders.
        targets: The stages to reproduce, by their names in dvc.yaml. DVC calls one instance of a
            `foreach` or `matrix` stage STAGE@ITEM.
        params: Values that override the study's profile. For example, {"seeds": [2]} runs only
            seed number 2.
        result_patterns: Patterns for the files that the report needs.
        variant_file: For a piece with other data or models than the rest of its study, the one
            file to keep. It becomes reports/variants/NAME.json.
    """

    name: str
    targets: Sequence[str]
    params: Mapping[str, Any] = field(default_factory=dict)
    result_patterns: Sequence[str] = ()
    variant_file: Path | None = None


@dataclass(frozen=True)
class Study:
    """A part of the pipeline, with the profile of the same name.

    A study has either `pieces`, whose report goes to reports/NAME, or `targets`, whose results
    stay in data/studies.

    Attributes:
        name: Its name, and that of its profile.
        data_section: The section of params.yaml whose `source` is set to the user's folder.
        targets: The stages to reproduce.
        pieces: The pieces.
        summaries: The modules that make the report's tables from the results.
        model: The model file that is the study's result, in place of a report.
        is_quick: Whether it is a short run. If so, it can use the sample data, and it starts from
            the laptop profile even if params.yaml has the paper's settings.
    """

    name: str
    data_section: str
    targets: Sequence[str] = ()
    pieces: Sequence[Piece] = ()
    summaries: Sequence[str] = ()
    model: Path | None = None
    is_quick: bool = False


def dota_pieces() -> Iterator[Piece]:
    """Yield the pieces of the compression study."""
    profile = read_profile("dota")
    yield Piece(
        "methods",
        targets=["evaluate", "account", "speedup", "show_collage", "ceiling", "far_domains"],
        result_patterns=[
            "reports/*.json",
            "reports/compression/*",
            "reports/collage/*",
            TRIAL_FILES,
        ],
    )
    for seed in range(profile["seeds"]):
        yield Piece(
            f"trials_seed_{seed}",
            ["score_trials"],
            {"seeds": [seed]},
            result_patterns=[TRIAL_FILES],
        )

    paper = read_profile("paper")
    for crops in COMPRESSOR_TRAIN_CROPS:
        steps = COMPRESSOR_EPOCHS * crops // COMPRESSOR_BATCH_SIZE
        params = {
            "aerial": {**paper["aerial"], "train_crops": crops},
            "compressor": {"training": {"steps": steps, "batch_size": COMPRESSOR_BATCH_SIZE}},
            "collage_budgets": paper["collage_budgets"],
        }
        scores = paths.RESULTS / "collage" / "scores.json"
        yield Piece(f"compressor_{crops}", ["collage"], params, variant_file=scores)

    convergence = profile["coin_convergence"]
    for budget, crop in product(convergence["budgets"], convergence["crops"]):
        params = {"coin_convergence": {"budgets": [budget], "crops": [crop]}}
        yield Piece(f"coin_{budget}_{crop}", ["coin_longer"], params, result_patterns=[TRIAL_FILES])


def mnist_pieces() -> Iterator[Piece]:
    """Yield the pieces of the generative study. Each trains one model."""
    profile = read_profile("mnist")
    seeds = range(profile["seeds"])
    models = ("collage_vae", "vdvae")

    # The sweep: every seed at β = 1, and one seed at each other β.
    for seed, model in product(seeds, models):
        yield _sweep_piece(f"score_vae@{model}-1.0", model, 1.0, seed)
    for beta, model in product(profile["generation"]["betas"], models):
        if beta != 1:
            yield _sweep_piece(f"score_vae@{model}-{beta}", model, beta, seed=0)

    # The models of the paper's appendix, with a shorter training.
    paper = read_profile("paper")
    for model, steps in APPENDIX_STEPS.items():
        training = {**paper["vae_training"]["training"], "steps": steps}
        params = {
            "seeds": [0],
            "vae_training": {**paper["vae_training"], "training": training},
            model: paper[model],
        }
        scores = paths.VAE_SCORES / paths.vae_name(model, 1.0) / "scores.json"
        yield Piece(f"appendix_{model}", [f"score_vae@{model}-1.0"], params, variant_file=scores)

    # The tuned model, and the trials.
    for seed in seeds:
        yield _sweep_piece("score_tuned_vae@1.0", "collage_vae_tuned", 1.0, seed)
        trials = {
            "half_vae": "half_vae",
            "collage_vae_without": "ablate_vae@collage_vae",
            "collage_vae_tuned_without": "ablate_vae@collage_vae_tuned",
        }
        for name, target in trials.items():
            yield Piece(
                f"{name}_seed_{seed}", [target], {"seeds": [seed]}, result_patterns=[TRIAL_FILES]
            )


def _sweep_piece(target: str, model: str, beta: float, seed: int) -> Piece:
    """Return the piece for one model, β and seed. It keeps pictures if the report shows them."""
    name = paths.vae_name(model, beta)
    is_pictured = beta == 1 and seed == 0
    files = "*" if is_pictured else "scores.json"
    result_patterns = [(paths.VAE_SCORES / name / files).as_posix()]
    return Piece(f"{name}_seed_{seed}", [target], {"seeds": [seed]}, result_patterns)


def studies() -> dict[str, Study]:
    """Return every study by its name."""
    demo_methods = ["collage", "pifs", "coin", "block_dct", "raw_thumbnail", "standard@jpeg"]
    tuned_vae = paths.vae_file(paths.vae_name("collage_vae_tuned", 1.0))
    listed = [
        Study(
            "demo",
            data_section="aerial",
            targets=[*demo_methods, "score_tuned_vae", "fractalize"],
            summaries=[COMPRESSION_SUMMARY, GENERATION_SUMMARY],
            is_quick=True,
        ),
        Study(
            "colour",
            data_section="mnist",
            targets=["score_tuned_vae"],
            summaries=[GENERATION_SUMMARY],
            is_quick=True,
        ),
        Study("dota", data_section="aerial", pieces=list(dota_pieces())),
        Study(
            "mnist",
            data_section="mnist",
            pieces=list(mnist_pieces()),
            summaries=[GENERATION_SUMMARY],
        ),
        Study(
            "codec", data_section="aerial", targets=["train_codec"], model=paths.model_file("codec")
        ),
        Study("vae", data_section="mnist", targets=["score_tuned_vae"], model=tuned_vae),
    ]
    return {study.name: study for study in listed}
