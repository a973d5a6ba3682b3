"""Putting one method through real bytes on the held-out crops."""

import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from PIL import Image
from tqdm import tqdm

from collage.arrays.extent import central_crop
from collage.evaluation import metrics
from collage.evaluation.methods import Method, timed
from collage.images.write import write_image
from collage.support.files import write_json
from stages.compression.held_out import BUDGETS, held_out_images
from stages.compression.schema import Rates
from stages.support import paths
from stages.tracking import Tracker

PREVIEW = 200
Setup = Callable[[Image.Image], Method]  # finds the settings for one image; this is not timed


class Coded(NamedTuple):
    """One crop, encoded."""

    image: Image.Image
    method: Method
    data: bytes
    seconds: float


def fixed(method: Method) -> Setup:
    return lambda image: method


def score_at_rates(
    name: str,
    near: Callable[[Image.Image, float], Method],
    rates: Rates,
    tracker: Tracker,
    training_s: float | None = 0.0,
) -> None:
    """Score a method that can be aimed at any rate."""

    def setup(bpp: float) -> Setup:
        return lambda image: near(image, bpp)

    setups = {budget: setup(getattr(rates, budget)) for budget in BUDGETS}
    training = None if training_s is None else dict.fromkeys(BUDGETS, training_s)
    score(name, setups, tracker, training, [setup(bpp) for bpp in rates.curve])


def score(
    name: str,
    setups: Mapping[str, Setup],
    tracker: Tracker,
    training_s: Mapping[str, float] | None,
    curve: Sequence[Setup] = (),
) -> None:
    """Encode the crops at each budget, and `record` the result."""

    def encode(budget: str) -> Iterator[Coded]:
        for number, image in enumerate(
            tqdm(list(held_out_images()), desc=f"{name} {budget}", unit="image", delay=1)
        ):
            method = setups[budget](image)
            if not number and budget == BUDGETS[0]:
                method.decode(
                    method.encode(image)
                )  # untimed, to load and compile what the method needs
            yield Coded(image, method, *timed(partial(method.encode, image)))

    record(name, {budget: encode(budget) for budget in setups}, tracker, training_s, curve)


def record(
    name: str,
    coded: Mapping[str, Iterable[Coded]],
    tracker: Tracker,
    training_s: Mapping[str, float] | None,
    curve: Sequence[Setup] = (),
) -> None:
    """Write data/results/NAME: means over the crops at each budget, further curve points, times and previews.

    training_s: what the method spent before it saw a held-out crop, or None if that is unknown.
    """
    folder = paths.RESULTS / name
    scores: dict[str, Any] = {}
    timing = {}
    for budget, codes in coded.items():
        rows: list[dict[str, float]] = []
        for image, method, data, encode_s in codes:
            decoded, decode_s = timed(partial(method.decode, data))
            if not rows:
                write_image(folder / f"{budget}.png", central_crop(decoded, PREVIEW))
            quality = {
                "ssim": metrics.ssim(image, decoded),
                "wrapped_psnr": metrics.wrapped_psnr(image, decoded),
            }
            rows.append(
                {
                    **_point(image, data, decoded),
                    **quality,
                    "encode_s": encode_s,
                    "decode_s": decode_s,
                }
            )
        scores[budget] = _means(rows)
        timing[budget] = {key: scores[budget].pop(key) for key in ("encode_s", "decode_s")}
        if training_s is not None:
            timing[budget]["encode_with_training_s"] = round(
                timing[budget]["encode_s"] + training_s[budget] / len(rows), 5
            )
    points = [{key: scores[budget][key] for key in ("bpp", "psnr")} for budget in coded]
    points += [
        _curve_point(setup) for setup in tqdm(curve, desc=f"{name} curve", unit="rate", delay=1)
    ]
    points.sort(key=lambda point: point["bpp"])
    write_json(folder / "scores.json", {**scores, "curve": points})
    write_json(folder / "timing.json", timing)
    tracker.dataset(paths.CROPS_ABOUT)
    tracker.metrics(scores)
    tracker.metrics(timing)
    for point in points:
        tracker.metrics({"psnr_by_millibpp": point["psnr"]}, step=round(1000 * point["bpp"]))
    tracker.files(*sorted(folder.glob("*.png")))


def _point(image: Image.Image, data: bytes, decoded: Image.Image) -> dict[str, float]:
    return {"bpp": metrics.bpp(data, image), "psnr": metrics.psnr(image, decoded)}


def _curve_point(setup: Setup) -> dict[str, float]:
    rows = []
    for image in held_out_images():
        method = setup(image)
        data = method.encode(image)
        rows.append(_point(image, data, method.decode(data)))
    return _means(rows)


def _means(rows: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {key: round(statistics.fmean(row[key] for row in rows), 5) for key in rows[0]}
