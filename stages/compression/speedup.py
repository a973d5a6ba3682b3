"""Time both compressors against augmented PIFS at the medium budget, as the image grows.

The methods take turns for several rounds, each on another mosaic of the test crops. The spread of
the rounds' ratios gives the speed-up its interval.
"""

import math
import statistics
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

ROUNDS = 5
PATIENCE_S = 0.3  # how long to keep repeating a quick measurement within a round
DECIMALS = 5


def mosaic(crops: list[Image.Image], side: int, first: int) -> Image.Image:
    """Tile the crops from number `first` on, repeated as needed, into a square of `side` px."""
    across = math.ceil(side / crops[0].width)
    tiles = list(islice(cycle(crops), first, first + across**2))
    return sheet(tiles, columns=across, gap=0).crop((0, 0, side, side))


def time_rounds(
    methods: dict[str, Method], crops: list[Image.Image], side: int
) -> dict[str, list[float]]:
    """Return each method's seconds in each round, after a round that warms them up."""
    for method in methods.values():
        method.encode(crops[0])
    times: dict[str, list[float]] = {name: [] for name in methods}
    for number in range(ROUNDS):
        image = mosaic(crops, side, first=number)
        for name, method in methods.items():
            _, seconds = timed(partial(method.encode, image), PATIENCE_S)
            times[name].append(seconds)
    return times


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
            times = time_rounds(methods, crops, side)
            pairs = zip(times["pifs_augmented"], times["collage"], strict=True)
            ratios = [round(pifs_s / collage_s, DECIMALS) for pifs_s, collage_s in pairs]
            means = {f"{name}_s": statistics.fmean(seconds) for name, seconds in times.items()}
            means["ratio"] = statistics.fmean(ratios)
            tracker.metrics({"by_size": means}, step=side)
            row = {key: round(value, DECIMALS) for key, value in means.items()}
            table[str(side)] = {**row, "ratios": ratios, "device": device.type}
    write_json(paths.REPORTS / "speedup.json", table)


if __name__ == "__main__":
    main()
