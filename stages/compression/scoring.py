"""Score a compression method on the held-out crops, from the bytes that it really writes.

There are three ways in, each built on the next:

- `score_at_rates`, for a method that can be set to any rate.
- `score`, for a method with fixed settings for each budget.
- `record`, for a stage that encodes the crops itself.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from PIL import Image
from tqdm import tqdm

from collage.arrays.extent import central_crop
from collage.evaluation import metrics
from collage.evaluation.methods import Method, timed
from collage.images.write import write_image
from collage.support.files import write_json
from stages.compression.held_out import BUDGETS, held_out_images, mean_over_crops
from stages.compression.schema import Rates
from stages.support import paths
from stages.tracking import Tracker

PREVIEW_SIDE = 200
DECIMALS = 5
NO_TRAINING = dict.fromkeys(BUDGETS, 0.0)  # the `training_s` of a method that is not trained

# Returns the method with the right settings for one image. The time that this takes is not counted.
Setup = Callable[[Image.Image], Method]


class Coded(NamedTuple):
    """One crop, the method that encoded it, the code, and the seconds that encoding took."""

    image: Image.Image
    method: Method
    data: bytes
    seconds: float


def fixed(method: Method) -> Setup:
    """Return a setup that uses the same method for every image."""
    return lambda image: method


def score_at_rates(
    name: str,
    near: Callable[[Image.Image, float], Method],
    rates: Rates,
    tracker: Tracker,
    training_s: float | None = 0.0,
) -> None:
    """Score a method at both budgets, and at the further rates of its rate-distortion curve.

    Args:
        name: The method's name, which is also that of its folder in data/results.
        near: Given an image and a rate in bits per pixel, returns the method set to that rate.
        rates: The `rates` section of params.yaml.
        tracker: The MLflow run that gets the results.
        training_s: The seconds spent on training the method, or None if that is unknown.
    """

    def setup_for(bpp: float) -> Setup:
        return lambda image: near(image, bpp)

    setups = {"low": setup_for(rates.low), "medium": setup_for(rates.medium)}
    curve = [setup_for(bpp) for bpp in rates.curve]
    training_by_budget = None if training_s is None else dict.fromkeys(BUDGETS, training_s)
    score(name, setups, tracker, training_by_budget, curve)


def score(
    name: str,
    setups: Mapping[str, Setup],
    tracker: Tracker,
    training_s: Mapping[str, float] | None,
    curve: Sequence[Setup] = (),
) -> None:
    """Encode the held-out crops with each budget's setup, and `record` the results.

    The other arguments are those of `record`.
    """
    coded = {budget: _encode_crops(name, budget, setup) for budget, setup in setups.items()}
    record(name, coded, tracker, training_s, curve)


def record(
    name: str,
    coded: Mapping[str, Iterable[Coded]],
    tracker: Tracker,
    training_s: Mapping[str, float] | None,
    curve: Sequence[Setup] = (),
) -> None:
    """Decode and measure the crops, and write the means to data/results/NAME and to MLflow.

    The folder gets scores.json, timing.json, and a preview of the first crop at each budget.

    Args:
        name: The method's name.
        coded: The encoded crops at each budget.
        tracker: The MLflow run that gets the results.
        training_s: For each budget, the seconds that the method spent before it saw a held-out
            crop, or None if that is unknown.
        curve: A setup for each further point of the rate-distortion curve.
    """
    folder = paths.RESULTS / name
    scores = {}
    timing = {}
    for budget, crops in coded.items():
        qualities, times = _measure_crops(crops, preview=folder / f"{budget}.png")
        scores[budget] = _rounded_means(qualities)
        timing[budget] = _rounded_means(times)
        if training_s is not None:
            total = timing[budget]["encode_s"] + training_s[budget] / len(times)
            timing[budget]["encode_with_training_s"] = round(total, DECIMALS)

    points = [{"bpp": means["bpp"], "psnr": means["psnr"]} for means in scores.values()]
    for setup in tqdm(curve, desc=f"{name} curve", unit="rate", delay=1):
        points.append(_curve_point(setup))
    points.sort(key=lambda point: point["bpp"])

    write_json(folder / "scores.json", {**scores, "curve": points})
    write_json(folder / "timing.json", timing)
    tracker.dataset(paths.CROPS_ABOUT)
    tracker.metrics(scores)
    tracker.metrics(timing)
    for point in points:
        # MLflow plots a metric against a whole step number, so the rate is given in thousandths.
        tracker.metrics({"psnr_by_millibpp": point["psnr"]}, step=round(1000 * point["bpp"]))
    tracker.files(*sorted(folder.glob("*.png")))


def _encode_crops(name: str, budget: str, setup: Setup) -> Iterator[Coded]:
    """Encode each held-out crop, and time that."""
    images = list(held_out_images())
    for index, image in enumerate(tqdm(images, desc=f"{name} {budget}", unit="image", delay=1)):
        method = setup(image)
        if index == 0 and budget == BUDGETS[0]:
            # Warm up, so that loading and compiling are not timed.
            method.decode(method.encode(image))
        data, seconds = timed(partial(method.encode, image))
        yield Coded(image, method, data, seconds)


def _measure_crops(
    crops: Iterable[Coded], preview: Path
) -> tuple[list[dict[str, float]], list[dict[str, float]]]:
    """Decode each crop, and return its quality and its times. The first is saved as `preview`."""
    qualities = []
    times = []
    for index, crop in enumerate(crops):
        decoded, decode_s = timed(partial(crop.method.decode, crop.data))
        if index == 0:
            write_image(preview, central_crop(decoded, PREVIEW_SIDE))
        quality = {
            "bpp": metrics.bpp(crop.data, crop.image),
            "psnr": metrics.psnr(crop.image, decoded),
            "ssim": metrics.ssim(crop.image, decoded),
            "wrapped_psnr": metrics.wrapped_psnr(crop.image, decoded),
        }
        qualities.append(quality)
        times.append({"encode_s": crop.seconds, "decode_s": decode_s})
    return qualities, times


def _curve_point(setup: Setup) -> dict[str, float]:
    """Return the mean rate and PSNR of the held-out crops with this setup."""
    rows = []
    for image in held_out_images():
        method = setup(image)
        data = method.encode(image)
        decoded = method.decode(data)
        rows.append({"bpp": metrics.bpp(data, image), "psnr": metrics.psnr(image, decoded)})
    return _rounded_means(rows)


def _rounded_means(rows: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {metric: round(mean, DECIMALS) for metric, mean in mean_over_crops(rows).items()}
