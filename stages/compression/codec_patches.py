"""Gather the codec's training data: patches of the training scenes, and a few whole photos."""

from pathlib import Path

import numpy as np

from collage.datasets.aerial import training_crops
from collage.datasets.photos import load_photo
from collage.support.files import atomic, read_json
from stages.runner import Job, stage
from stages.support import paths


@stage("seed", "aerial.source", "codec.patches", "codec.patch_size", "codec.photos")
def main(job: Job, seed: int, source: str, count: int, side: int, photo_names: list[str]) -> None:
    scenes = [Path(source, name) for name in read_json(paths.TRAIN_SCENES)]
    patches = training_crops(scenes, count, side, seed, rotate=False)
    photos = [np.asarray(load_photo(name).convert("RGB")) for name in photo_names]
    with atomic(paths.CODEC_PATCHES) as scratch:
        np.savez(scratch, patches, *photos)


if __name__ == "__main__":
    main()
