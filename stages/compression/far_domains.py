"""Measure how many bits far domains save in lossless coding, on scenes and on rendered text.

A far domain is an earlier place in the image with the same surroundings as the sample being coded.
"""

from collections.abc import Iterable

import numpy as np
from PIL import Image

from collage.arrays.extent import central_crop
from collage.codec import causal
from collage.datasets.synthetic import text
from stages.compression.held_out import held_out_images
from stages.report.trials import Scores, write_trial
from stages.runner import Job, stage

SIDE = 512
PAGES = 10
PAGE_SEED = 1


def lossless_rates(images: Iterable[Image.Image], far_domains: bool) -> Scores:
    """Return the bits per pixel of each image, from the exact coder's real bytes."""
    rates = []
    for image in images:
        bands = np.moveaxis(np.asarray(image), 2, 0)
        data = causal.pack(bands, far_domains)
        rates.append(8 * len(data) / (image.width * image.height))
    return {"bpp": rates}


@stage(experiment="reports")
def main(job: Job) -> None:
    scenes = [central_crop(image, SIDE) for image in held_out_images()]
    pages = [Image.fromarray(page) for page in text(PAGES, scenes[0].width, PAGE_SEED)]
    arms = {}
    for data, images in (("scenes", scenes), ("text", pages)):
        # Nothing is trained, so each arm has only seed number 0.
        arms[data] = {0: lossless_rates(images, far_domains=True)}
        arms[f"{data}_without"] = {0: lossless_rates(images, far_domains=False)}
    with job.tracked("far domains") as tracker:
        write_trial("far_domains", arms, tracker)


if __name__ == "__main__":
    main()
