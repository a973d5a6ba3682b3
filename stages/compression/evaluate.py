"""Gather every method's results into the compression study's tables and plots."""

import statistics
from typing import Any

from collage.support.cores import usable_cores
from collage.support.files import read_json, write_json
from stages.compression.held_out import BUDGETS
from stages.compression.report import figures
from stages.report.labels import METHODS
from stages.report.trials import write_trial
from stages.runner import Job, stage
from stages.support import paths, timings

QUALITY_FILE = paths.REPORTS / "compression.json"
TIMING_FILE = paths.REPORTS / "timing.json"
DECIMALS = 5


def read_results() -> figures.Table:
    """Read the scores of each method that has any. The demo runs only some of the methods."""
    files = {method: paths.RESULTS / method / "scores.json" for method in METHODS}
    return {method: read_json(file) for method, file in files.items() if file.exists()}


def read_times(results: figures.Table) -> figures.Table:
    """Return the times of the methods that were run on this machine."""
    times = {method: timings.look_up(result["timing_key"]) for method, result in results.items()}
    return {method: by_budget for method, by_budget in times.items() if by_budget}


def wrapped_psnrs(result: Any) -> dict[str, dict[str, float]]:
    """Return a method's mean PSNR at each budget, as the authors' code would compute it.

    That code uses uint8 arithmetic, in which the squared errors wrap around modulo 256.
    """
    means = {}
    for budget in BUDGETS:
        values = result["by_crop"]["test"][budget]["wrapped_psnr"]
        means[budget] = {"wrapped_psnr": round(statistics.fmean(values), DECIMALS)}
    return means


def describe(results: figures.Table) -> dict[str, object]:
    """Return the setting of the study, which decides what its results can say about the paper."""
    about_crops = results["collage"]["data"]  # the about.json that the `crop` stage wrote
    training = results["collage"]["params"]["compressor"]["training"]
    return {
        "data": about_crops["data"],
        "is_dota": about_crops["is_dota"],
        "training_images": about_crops["training_images"],
        "training_crops_seen": training["steps"] * training["batch_size"],
        "crops": len(about_crops["test"]),
        "crop_size": about_crops["test_size"],
        "cores": usable_cores(),
        "coin": results["coin"]["params"]["coin"],
    }


@stage(experiment="reports")
def main(job: Job) -> None:
    results = read_results()
    timing = read_times(results)
    about = describe(results)

    quality = {}
    curve_points = []
    arms = {}
    for method, result in results.items():
        quality[method] = {budget: result[budget] for budget in BUDGETS}
        curve_points += [{"method": method, **point} for point in result["curve"]]
        for budget in BUDGETS:
            scores = result["by_crop"]["test"][budget]
            arms[f"{method}_{budget}"] = {0: scores}  # each method is run only with seed number 0

    write_json(QUALITY_FILE, quality)
    write_json(TIMING_FILE, timing)
    write_json(paths.REPORTS / "rate_distortion.json", curve_points)
    write_json(figures.FOLDER / "about.json", about)
    wrapped = {method: wrapped_psnrs(result) for method, result in results.items()}
    write_json(figures.FOLDER / "wrapped_psnr.json", wrapped)

    pictures = [figures.rate_distortion(results, str(about["data"])), figures.crops(results)]
    if "pifs_augmented" in timing:
        pictures += [figures.wall_clock(timing), figures.speed_up(timing)]
    with job.tracked("compression summary", data=about["data"]) as tracker:
        write_trial("methods", arms, tracker)
        tracker.files(*pictures, QUALITY_FILE, TIMING_FILE)


if __name__ == "__main__":
    main()
