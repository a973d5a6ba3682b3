"""Gather every method's results into the compression study's tables and plots."""

from collage.support.cores import usable_cores
from collage.support.files import read_json, write_json
from stages.compression.held_out import BUDGETS, held_out_images
from stages.compression.report import figures
from stages.compression.schema import Coin
from stages.report.labels import METHODS
from stages.runner import Job, stage
from stages.support import paths


@stage("coin", experiment="reports")
def main(job: Job, coin: Coin) -> None:
    scores, timing = (
        {method: read_json(paths.RESULTS / method / file) for method in METHODS}
        for file in ("scores.json", "timing.json")
    )
    scenes = read_json(paths.CROPS_ABOUT)

    def table(*keys: str) -> dict[str, object]:
        return {
            method: {budget: {key: row[budget][key] for key in keys} for budget in BUDGETS}
            for method, row in scores.items()
        }

    write_json(paths.REPORTS / "compression.json", table("bpp", "psnr", "ssim"))
    write_json(paths.REPORTS / "timing.json", timing)
    write_json(figures.FOLDER / "wrapped_psnr.json", table("wrapped_psnr"))
    write_json(
        paths.REPORTS / "rate_distortion.json",
        [{"method": method, **point} for method in METHODS for point in scores[method]["curve"]],
    )
    about = {
        "data": scenes["data"],
        "training_images": scenes["training_images"],
        "crops": len(scenes["test"]),
        "crop_size": next(held_out_images()).width,
        "cores": usable_cores(),
        "coin": coin.model_dump(),
    }
    write_json(figures.FOLDER / "about.json", about)
    pictures = [
        figures.rate_distortion(scores, scenes["data"]),
        figures.crops(scores),
        figures.wall_clock(timing),
        figures.speed_up(timing),
    ]
    with job.tracked("compression summary", data=scenes["data"]) as tracker:
        tracker.metrics(table("bpp", "psnr", "ssim"))
        tracker.files(*pictures, paths.REPORTS / "compression.json", paths.REPORTS / "timing.json")


if __name__ == "__main__":
    main()
