"""Running the benchmark's measures on a folder of images, and summarising the results."""

import math
import statistics
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image
from tqdm import tqdm

from collage.arrays.extent import central_crop
from collage.benchmark import curves, exact, parts, rasters
from collage.benchmark.scenes import Scene
from collage.datasets.photos import load_photo
from collage.images.folders import find_images
from collage.images.read import as_opaque, read_image
from collage.support.errors import CollageError, CollageWarning, warn

PHOTOS = ("astronaut", "coffee", "chelsea", "camera")  # The models were not trained on these.
CROP_SIDE = 1024
_EXTRA = "neural-collages[benchmark]"

Row = Mapping[str, Any]  # what a measure finds on one image
Summary = dict[str, float | None]


class Measure(NamedTuple):
    """One part of the benchmark.

    Attributes:
        key: The name of its summary in the benchmark's result.
        measure_image: Measures one image, given our encoder's options.
        summarise: Combines the rows of all images.
        takes_scenes: Whether it is given a `Scene` with all bands, and not an 8-bit picture. Such a
            measure runs only on request, and lists each file's figures too.
    """

    key: str
    measure_image: Callable[[Any, Mapping[str, Any]], Row]
    summarise: Callable[[Sequence[Row]], Summary]
    takes_scenes: bool = False


def _averages(rows: Sequence[Row], average: Callable[[list[float]], float]) -> Summary:
    """Average each figure over the images, leaving out NaN. It is None if nothing is left."""
    summary: Summary = {}
    for name in rows[0]:
        values = [row[name] for row in rows if not math.isnan(row[name])]
        summary[name] = round(average(values), 3) if values else None
    return summary


def _bd_rates(rows: Sequence[Row], within: tuple[float, float] = (-math.inf, math.inf)) -> Summary:
    """Return our BD-rate against each peer in percent, as a geometric mean over the images."""
    log_ratios = []
    for row in rows:
        ours = row[curves.OURS]
        peers = [name for name in row if name != curves.OURS]
        log_ratios.append({peer: curves.log_rate_ratio(ours, row[peer], within) for peer in peers})
    return _averages(log_ratios, lambda logs: 100 * math.expm1(statistics.fmean(logs)))


def _ratios(rows: Sequence[Row]) -> Summary:
    """Return the geometric mean of each ratio, and the worst of each ratio of sizes."""
    summary = _averages(rows, statistics.geometric_mean)
    worst = _averages(rows, max)
    return summary | {f"worst_{name}": worst[name] for name in worst if name.startswith("size")}


MEASURES = {
    "rate": Measure("bd_rate_percent", curves.psnr_curves, _bd_rates),
    "look": Measure(
        "look_bd_rate_percent", curves.look_curves, partial(_bd_rates, within=curves.LOOK_RANGE)
    ),
    "speed": Measure("speed", parts.speed, partial(_averages, average=statistics.median)),
    "collage": Measure(
        "collage", parts.worth_of_parts, partial(_averages, average=statistics.fmean)
    ),
    "raster": Measure("raster", rasters.lossy, _ratios, takes_scenes=True),
    "lossless": Measure("lossless", exact.lossless, _ratios, takes_scenes=True),
    "bounded": Measure("bounded", exact.bounded, _ratios, takes_scenes=True),
}


def run(
    folder: Path | None,
    measures: Sequence[str] | None,
    effort: int,
    model: Path | None,
    plot: Path | None = None,
) -> dict[str, object]:
    """Run the benchmark on the central 1024 px of each image.

    Args:
        folder: The folder of images, or None for four of scikit-image's photos.
        measures: Names from `MEASURES`, or None for all that take pictures.
        effort: Our encoder's effort.
        model: A codec model, or None for the default one.
        plot: A .png, .svg or .pdf file in which to draw the rate-distortion curves.

    Returns:
        The number of images, the effort, and each measure's summary, ready to print as JSON.

    Raises:
        CollageError: If an argument is invalid, a needed package is missing, or an image cannot
            be read.
    """
    names = _choose_measures(measures)
    if plot:
        _check_plot(plot, names)
    files: Sequence[Any] = find_images(folder) if folder else PHOTOS
    options = {"effort": effort, "model": model}

    result: dict[str, object] = {"images": len(files), "effort": effort}
    # The encoder warns when it misses a target rate, but the curves use the real rates anyway.
    with warnings.catch_warnings(action="ignore", category=CollageWarning):
        for name in names:
            measure = MEASURES[name]
            load = _load_scene if measure.takes_scenes else _load_picture
            progress = tqdm(files, desc=name, unit="image", delay=1)
            rows = [measure.measure_image(load(file), options) for file in progress]
            result[measure.key] = measure.summarise(rows)
            if measure.takes_scenes:
                result[f"{measure.key}_by_file"] = _figures_by_file(folder, files, rows)
            if plot and name == "rate":
                from collage.benchmark.plot import write_plot

                write_plot(plot, rows)
    return result


def _figures_by_file(
    folder: Path | None, files: Sequence[Any], rows: Sequence[Row]
) -> dict[str, Summary]:
    """Return each file's own figures, rounded as in a summary, with None in place of NaN."""
    by_file = {}
    for file, row in zip(files, rows, strict=True):
        name = str(file.relative_to(folder) if folder else file)
        by_file[name] = _averages([row], max)  # of one row, any average is the row itself
    return by_file


def _choose_measures(requested: Sequence[str] | None) -> list[str]:
    usual = [name for name, measure in MEASURES.items() if not measure.takes_scenes]
    names = list(requested or usual)
    for name in names:
        if name not in MEASURES:
            raise CollageError(f"there is no measure {name!r}; choose from {', '.join(MEASURES)}")
    if "look" in names and not find_spec("ssimulacra2"):
        if requested:
            raise CollageError(f"the measure `look` needs ssimulacra2, which comes with {_EXTRA}")
        warn(f"the measure `look` is skipped: it needs ssimulacra2, which comes with {_EXTRA}")
        names.remove("look")
    return names


def _check_plot(plot: Path, measures: Sequence[str]) -> None:
    if "rate" not in measures:
        raise CollageError("--plot needs the measure `rate`")
    if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise CollageError(f"--plot must be a .png, .svg or .pdf file, not {plot}")
    if not find_spec("matplotlib"):
        raise CollageError(f"--plot needs matplotlib, which comes with {_EXTRA}")


def _load_picture(file: Path | str) -> Image.Image:
    """Return the middle of an image file, or of one of `PHOTOS`, in 8-bit RGB."""
    image = read_image(file) if isinstance(file, Path) else load_photo(file)
    return as_opaque(central_crop(image, CROP_SIDE)).convert("RGB")


def _load_scene(file: Path | str) -> Scene:
    if isinstance(file, Path):
        return Scene.read(file, CROP_SIDE)
    return Scene.of_photo(_load_picture(file))
