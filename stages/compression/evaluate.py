"""Gather every method's results into the compression study's tables and plots."""

from collage.support.cores import usable_cores
from collage.support.files import read_json, write_json
from stages.compression.held_out import BUDGETS, held_out_images
from stages.compression.report import figures
from stages.compression.schema import Coin
from stages.report.labels import METHODS
from stages.runner import Job, stage
from stages.support import paths

QUALITY_FILE = paths.REPORTS / "compression.json"
TIMING_FILE = paths.REPORTS / "timing.json"


def read_results(file_name: str) -> figures.Table:
    """Read the file of this name from every method's results."""
    return {method: read_json(paths.RESULTS / method / file_name) for method in METHODS}


def select(scores: figures.Table, *metrics: str) -> figures.Table:
    """Keep only these metrics, for each method and budget."""
    table: dict[str, dict[str, object]] = {}
    for method, results in scores.items():
        table[method] = {}
        for budget in BUDGETS:
            table[method][budget] = {metric: results[budget][metric] for metric in metrics}
    return table


def curve_points(scores: figures.Table) -> list[dict[str, object]]:
    """Flatten all rate-distortion curves into the list of points that `dvc plots` reads."""
    points = []
    for method, results in scores.items():
        points += [{"method": method, **point} for point in results["curve"]]
    return points


@stage("coin", experiment="reports")
def main(job: Job, coin: Coin) -> None:
    scores = read_results("scores.json")
    timing = read_results("timing.json")
    scenes = read_json(paths.CROPS_ABOUT)
    quality = select(scores, "bpp", "psnr", "ssim")
    about = {
        "data": scenes["data"],
        "training_images": scenes["training_images"],
        "crops": len(scenes["test"]),
        "crop_size": next(held_out_images()).width,
        "cores": usable_cores(),
        "coin": coin.model_dump(),
    }

    write_json(QUALITY_FILE, quality)
    write_json(TIMING_FILE, timing)
    write_json(paths.REPORTS / "rate_distortion.json", curve_points(scores))
    write_json(figures.FOLDER / "wrapped_psnr.json", select(scores, "wrapped_psnr"))
    write_json(figures.FOLDER / "about.json", about)

    pictures = [
        figures.rate_distortion(scores, scenes["data"]),
        figures.crops(scores),
        figures.wall_clock(timing),
        figures.speed_up(timing),
    ]
    with job.tracked("compression summary", data=scenes["data"]) as tracker:
        tracker.metrics(quality)
        tracker.files(*pictures, QUALITY_FILE, TIMING_FILE)


if __name__ == "__main__":
    main()
