"""Running the measures over a folder, and summing them up."""

import math
import statistics
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tqdm import tqdm

from collage.arrays.extent import central_crop
from collage.benchmark import curves, parts
from collage.datasets.photos import load_photo
from collage.images.folders import find_images
from collage.images.read import as_opaque, read_image
from collage.support.errors import CollageError, CollageWarning, warn

PHOTOS = ("astronaut", "coffee", "chelsea", "camera")  # none of them was trained on
# Each measure, and the name of its result.
MEASURES: dict[str, tuple[Callable[..., Mapping[str, Any]], str]] = {
    "rate": (curves.psnr_curves, "bd_rate_percent"),
    "look": (curves.look_curves, "look_bd_rate_percent"),
    "speed": (parts.speed, "speed"),
    "collage": (parts.collage, "collage"),
}
_EXTRA = "which comes with neural-collages[benchmark]"


def _summed(name: str, rows: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    summary: Callable[[list[float]], float] = (
        statistics.median if name == "speed" else statistics.fmean
    )
    if name in ("rate", "look"):
        within = [curves.LOOK_RANGE] if name == "look" else []
        peers = [peer for peer in rows[0] if peer != curves.OURS]
        rows = [
            {peer: curves.log_rate_ratio(row[curves.OURS], row[peer], *within) for peer in peers}
            for row in rows
        ]
        summary = _percent
    columns = {key: [row[key] for row in rows if not math.isnan(row[key])] for key in rows[0]}
    return {key: round(summary(values), 3) if values else None for key, values in columns.items()}


def _percent(logs: Sequence[float]) -> float:
    return 100 * math.expm1(statistics.fmean(logs))


def _chosen(measures: Sequence[str] | None, plot: Path | None) -> list[str]:
    if unknown := set(measures or ()) - set(MEASURES):
        raise CollageError(
            f"there is no measure {min(unknown)!r}; choose from {', '.join(MEASURES)}"
        )
    names = list(measures or MEASURES)
    if plot and ("rate" not in names or plot.suffix.lower() not in (".png", ".svg", ".pdf")):
        raise CollageError("--plot draws the measure `rate`, to a .png, .svg or .pdf file")
    if plot and not find_spec("matplotlib"):
        raise CollageError(f"--plot needs matplotlib, {_EXTRA}")
    if "look" in names and not find_spec("ssimulacra2"):
        if measures:
            raise CollageError(f"the measure `look` needs ssimulacra2, {_EXTRA}")
        warn(f"the measure `look` is left out: it needs ssimulacra2, {_EXTRA}")
        names.remove("look")
    return names


def run(
    folder: Path | None,
    measures: Sequence[str] | None,
    effort: int,
    model: Path | None,
    plot: Path | None = None,
) -> dict[str, object]:
    """Measure on the central 1024 px of each image."""
    names = _chosen(measures, plot)
    sources = map(read_image, find_images(folder)) if folder else map(load_photo, PHOTOS)
    images = [as_opaque(central_crop(image, 1024)).convert("RGB") for image in sources]
    result: dict[str, object] = {"images": len(images), "effort": effort}
    with warnings.catch_warnings(action="ignore", category=CollageWarning):
        for name in names:
            (measure, title), options = MEASURES[name], {"effort": effort, "model": model}
            rows = [
                measure(image, options) for image in tqdm(images, desc=name, unit="image", delay=1)
            ]
            result[title] = _summed(name, rows)
            if plot and name == "rate":
                from collage.benchmark.plot import write_plot

                write_plot(plot, rows)
    return result
