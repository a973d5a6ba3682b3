"""Time both compressors against augmented PIFS at the medium budget, as the image grows."""

import math
from functools import partial
from itertools import cycle, islice

from PIL import Image

from collage.baselines.pifs import Pifs
from collage.compressor import Compressor
from collage.compressor.tuned.model import TunedCompressor
from collage.evaluation.methods import Method, timed
from collage.evaluation.sheets import sheet
from collage.support.devices import pick_device
from collage.support.files import write_json
from stages.compression import schema
from stages.compression.held_out import held_out_images
from stages.runner import Job, stage
from stages.support import paths

PATIENCE_S = 3  # how long to keep repeating one measurement


def mosaic(crops: list[Image.Image], side: int) -> Image.Image:
    """Tile the crops, repeating them as needed, into a square of `side` pixels."""
    across = math.ceil(side / crops[0].width)
    tiles = list(islice(cycle(crops), across**2))
    return sheet(tiles, columns=across, gap=0).crop((0, 0, side, side))


@stage("device", "pifs", "speedup", experiment="reports")
def main(job: Job, device_name: str, pifs: schema.Pifs, speedup: schema.Speedup) -> None:
    device = pick_device(device_name)
    methods: dict[str, Method] = {
        "collage": Compressor.load(paths.model_file("collage_medium")).to(device),
        "collage_tuned": TunedCompressor.load(paths.model_file("collage_tuned_medium")).to(device),
        "pifs_augmented": Pifs(
            pifs.range_size.medium, pifs.domain_stride, augmented=True, device=device
        ),
    }
    crops = list(held_out_images())

    table = {}
    with job.tracked("speedup") as tracker:
        for side in speedup.sizes:
            image = mosaic(crops, side)
            row = {}
            for name, method in methods.items():
                _, seconds = timed(partial(method.encode, image), PATIENCE_S)
                row[f"{name}_s"] = seconds
            row["ratio"] = row["pifs_augmented_s"] / row["collage_s"]
            table[str(side)] = {key: round(value, 5) for key, value in row.items()}
            tracker.metrics({"by_size": row}, step=side)
    write_json(paths.REPORTS / "speedup.json", table)


if __name__ == "__main__":
    main()
