"""Time the compressors against augmented PIFS at the medium budget, side by side, as the image grows."""

import math
from functools import partial
from itertools import cycle, islice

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


@stage("device", "pifs", "speedup", experiment="reports")
def main(job: Job, device: str, pifs: schema.Pifs, speedup: schema.Speedup) -> None:
    methods: dict[str, Method] = {
        "collage_s": Compressor.load(paths.model_file("collage_medium")).to(pick_device(device)),
        "collage_tuned_s": TunedCompressor.load(paths.model_file("collage_tuned_medium")).to(
            pick_device(device)
        ),
        "pifs_augmented_s": Pifs(
            pifs.range_size.medium, pifs.domain_stride, True, pick_device(device)
        ),
    }
    crops, table = list(held_out_images()), {}
    with job.tracked("speedup") as tracker:
        for size in speedup.sizes:
            across = math.ceil(size / crops[0].width)
            mosaic = sheet(list(islice(cycle(crops), across**2)), across, gap=0).crop(
                (0, 0, size, size)
            )
            row = {
                key: timed(partial(method.encode, mosaic), patience=3)[1]
                for key, method in methods.items()
            }
            row["ratio"] = row["pifs_augmented_s"] / row["collage_s"]
            table[str(size)] = {key: round(value, 5) for key, value in row.items()}
            tracker.metrics({"by_size": row}, step=size)
    write_json(paths.REPORTS / "speedup.json", table)


if __name__ == "__main__":
    main()
