"""Score the method whose name is the argument, from the files that its coding stage has kept.

Start with `score_folder`. It writes a folder in data/results, which holds:

    scores.json            the means at each budget, the curve, and every score of every crop
    low.png, medium.png    the same detail of a test crop, as it decodes at each budget
"""

import statistics
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

from collage.evaluation import metrics
from collage.evaluation.details import PREVIEW_SIDE, find_detail
from collage.evaluation.sheets import sheet
from collage.images.write import write_image
from collage.support.errors import warn
from collage.support.files import read_bytes, read_json, write_json
from stages.compression.held_out import BUDGETS, SPLITS, Part, Split, crop_files, held_out_images
from stages.runner import Job, stage
from stages.support import paths, timings
from stages.support.pictures import read_png
from stages.tracking import Tracker

SHOWN_CROPS = 4
DECIMALS = 5

ByCrop = dict[str, list[float]]  # {metric: [one value for each crop]}


class Summary(NamedTuple):
    """A method's mean scores.

    Attributes:
        means: {budget: {metric: value}} on the test crops, and the same again under "validation".
        curve: The test crops' means at every point, by ascending rate.
    """

    means: dict[str, Any]
    curve: list[dict[str, float]]


def score_folder(name: str, folder: Path, tracker: Tracker, picture: Path) -> Summary:
    """Measure a method's coded crops, and write the results to data/results/NAME and to MLflow.

    Args:
        name: The method's name.
        folder: What `coding.write_coded` wrote.
        tracker: The MLflow run that gets the results.
        picture: Where to draw the test crops' reconstructions, beside the originals.

    Returns:
        The method's mean scores.
    """
    index = read_json(folder / "index.json")
    by_crop: dict[str, dict[str, ByCrop]] = {}  # by split, and then by point of the curve
    for split, points in index["crops"].items():
        by_crop[split] = {point: _measure(folder, Part(split, point)) for point in points}

    summary = _summarise(by_crop["test"], by_crop["validation"])
    about = read_json(paths.CROPS_ABOUT)
    results = {
        **summary.means,
        "curve": summary.curve,
        "by_crop": by_crop,
        "params": index["params"],
        "data": {key: value for key, value in about.items() if key != "params"},
        "timing_key": timings.key_of(folder / "index.json"),
    }
    write_json(paths.RESULTS / name / "scores.json", results)
    _write_previews(folder, paths.RESULTS / name)

    tracker.params(index["params"])
    tracker.dataset_from_file(paths.CROPS_ABOUT)
    tracker.models(*sorted(folder.glob("models/*.safetensors")))
    tracker.metrics(summary.means)
    tracker.metrics(timings.look_up(results["timing_key"]) or {})
    for point in summary.curve:
        # MLflow plots a metric against a whole step number, so the rate is given in thousandths.
        tracker.metrics({"psnr_by_millibpp": point["psnr"]}, step=round(1000 * point["bpp"]))

    comparisons = {split: _comparison(folder, split) for split in SPLITS if by_crop[split]}
    write_image(picture, comparisons["test"], quick=True)
    for split, comparison in comparisons.items():
        tracker.picture(f"{split}_original_low_medium", comparison)
    return summary


def _measure(folder: Path, part: Part) -> ByCrop:
    """Return the rate and every quality metric of each crop in a part."""
    measures = {key: metric.measure for key, metric in metrics.QUALITY_METRICS.items()}
    # The PSNR as the authors' code computes it, with squared errors that wrap around in uint8.
    measures["wrapped_psnr"] = metrics.wrapped_psnr
    scores: ByCrop = {key: [] for key in ("bpp", *measures)}
    for index, original in enumerate(held_out_images(part.split)):
        data_file, image_file = crop_files(folder, part, index)
        decoded = read_png(image_file).convert("RGB")
        if decoded.tobytes() == original.tobytes():
            warn(f"{image_file} is an exact copy, and its PSNR will dominate the mean")
        rate = metrics.bpp(read_bytes(data_file), original)
        scores["bpp"].append(round(rate, DECIMALS))
        for key, measure in measures.items():
            value = float(measure(original, decoded))
            scores[key].append(round(value, DECIMALS))
    return scores


def _summarise(test: Mapping[str, ByCrop], validation: Mapping[str, ByCrop]) -> Summary:
    means: dict[str, Any] = {budget: _means(test[budget]) for budget in BUDGETS}
    if validation:
        by_budget = {budget: _means(scores) for budget, scores in validation.items()}
        means = {"validation": by_budget, **means}
    curve = sorted(map(_means, test.values()), key=lambda point: point["bpp"])
    return Summary(means, curve)


def _means(scores: ByCrop) -> dict[str, float]:
    """Average the rate and the quality metrics over the crops."""
    # The wrapped PSNR is left out, so that nobody takes it for a measure of quality.
    keys = ("bpp", *metrics.QUALITY_METRICS)
    return {key: round(statistics.fmean(scores[key]), DECIMALS) for key in keys}


def _write_previews(folder: Path, target: Path) -> None:
    """Write the same detail of one test crop, as it decodes at each budget, to `target`."""
    detail = find_detail(held_out_images(), PREVIEW_SIDE)
    for budget in BUDGETS:
        _, image_file = crop_files(folder, Part("test", budget), detail.image_index)
        preview = read_png(image_file).crop(detail.box)
        write_image(target / f"{budget}.png", preview, quick=True)


def _comparison(folder: Path, split: Split) -> Image.Image:
    """Return a sheet with a row for each crop: the original, and its decode at each budget."""
    cells = []
    for index, original in enumerate(islice(held_out_images(split), SHOWN_CROPS)):
        box = find_detail([original], PREVIEW_SIDE).box
        cells.append(original.crop(box))
        for budget in BUDGETS:
            _, image_file = crop_files(folder, Part(split, budget), index)
            cells.append(read_png(image_file).crop(box))
    return sheet(cells, columns=1 + len(BUDGETS))


@stage(experiment="compression")
def main(job: Job) -> None:
    (name,) = job.arguments
    with job.tracked(name) as tracker:
        picture = paths.PICTURES / f"{name}.png"
        summary = score_folder(name, paths.CODED / name, tracker, picture)
    write_json(paths.METRICS / f"{name}.json", summary.means)
    write_json(paths.CURVES / f"{name}.json", [{"method": name, **row} for row in summary.curve])


if __name__ == "__main__":
    main()
