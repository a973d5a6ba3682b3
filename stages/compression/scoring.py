"""Code and score a method in a single stage, which is the shortest way to try one of your own.

Everything is written to data/results/NAME. There are three ways in:

- `score_at_rates`, for a method that can be set to any rate.
- `score`, for a method with fixed settings for each budget.
- `record`, for a stage that encodes the crops itself.

The pipeline's own methods have one stage for coding and another for scoring instead.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

from PIL import Image

from collage.evaluation.methods import Method
from stages.compression.held_out import BUDGETS, Part, coding
from stages.compression.held_out.coding import NO_TRAINING, Coded, Setup, fixed
from stages.compression.schema import Rates
from stages.compression.score import score_folder
from stages.support import paths
from stages.tracking import Tracker

__all__ = ["NO_TRAINING", "Coded", "fixed", "record", "score", "score_at_rates"]


def score_at_rates(
    name: str,
    near: Callable[[Image.Image, float], Method],
    rates: Rates,
    tracker: Tracker,
    training_s: float | None = 0.0,
) -> None:
    """Code and score a method that can be set to any rate. All files go to data/results/NAME.

    Args:
        name: The method's name.
        near: Given an image and a rate in bits per pixel, returns the method set to that rate.
        rates: The `rates` section of params.yaml.
        tracker: The MLflow run that gets the results.
        training_s: The seconds spent on training the method, or None if that is unknown.
    """
    training_by_budget = None if training_s is None else dict.fromkeys(BUDGETS, training_s)
    score(name, coding.setups_at_rates(near, rates), tracker, training_by_budget)


def score(
    name: str,
    setups: Mapping[str, Setup],
    tracker: Tracker,
    training_s: Mapping[str, float] | None,
    curve: Sequence[Setup] = (),
) -> None:
    """Code and score a method that has fixed settings for each budget.

    Args:
        name: The method's name.
        setups: For each budget, a function that returns the method to use for an image. `fixed`
            makes one from a method.
        tracker: The MLflow run that gets the results.
        training_s: For each budget, the seconds spent on training the method, or None if that is
            unknown. Pass `NO_TRAINING` for a method that is not trained.
        curve: Setups for further points of the rate-distortion curve.
    """
    coded = coding.encode(name, {**setups, **_numbered(curve)})
    _keep_and_score(name, coded, tracker, training_s)


def record(
    name: str,
    coded: Mapping[str, Iterable[Coded]],
    tracker: Tracker,
    training_s: Mapping[str, float] | None,
    curve: Sequence[Setup] = (),
) -> None:
    """Score test crops that the caller has encoded. The validation crops are not scored.

    Args:
        name: The method's name.
        coded: For each budget, the encoded test crops, in the order of `held_out_images`.
        tracker: The MLflow run that gets the results.
        training_s: For each budget, the seconds spent on training the method, or None if that is
            unknown. Pass `NO_TRAINING` for a method that is not trained.
        curve: Setups for further points of the rate-distortion curve, which are encoded here.
    """
    budget_parts = {Part("test", budget): crops for budget, crops in coded.items()}
    curve_parts = coding.encode(name, _numbered(curve))
    _keep_and_score(name, budget_parts | curve_parts, tracker, training_s)


def _numbered(curve: Sequence[Setup]) -> dict[str, Setup]:
    return {f"curve_{number}": setup for number, setup in enumerate(curve)}


def _keep_and_score(
    name: str,
    coded: Mapping[Part, Iterable[Coded]],
    tracker: Tracker,
    training_s: Mapping[str, float] | None,
) -> None:
    folder = paths.RESULTS / name
    coding.write_coded(folder / "coded", coded, params={}, training_s=training_s)
    score_folder(name, folder / "coded", tracker, picture=folder / "reconstructions.png")
