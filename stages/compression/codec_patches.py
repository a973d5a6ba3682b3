"""Cut the codec's training patches out of the training scenes, and add its photos."""

from pathlib import Path

import numpy as np

from collage.datasets.aerial import training_crops
from collage.datasets.photos import load_photo
from collage.support.files import atomic, read_json
from stages.runner import Job, stage
from stages.support import paths


@stage("seed", "aerial.source", "codec.patches", "codec.patch_size", "codec.photos")
def main(job: Job, seed: int, source: str, count: int, side: int, names: list[str]) -> None:
    files = [Path(source, name) for name in read_json(paths.TRAIN_SCENES)]
    photos = [np.asarray(load_photo(name).convert("RGB")) for name in names]
    with atomic(paths.CODEC_PATCHES) as scratch:
        np.savez(scratch, training_crops(files, count, side, seed, rotate=False), *photos)


if __name__ == "__main__":
    main()
