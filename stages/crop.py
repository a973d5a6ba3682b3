"""Split the aerial scenes, and cut the training crops and the held-out crops."""

from pathlib import Path

import numpy as np

from collage.datasets.aerial import held_out_crops, split_scenes, training_crops
from collage.files import atomic, write_json
from collage.images import write_image
from stages import paths
from stages.runner import Job, stage
from stages.schema import Aerial


def describe(aerial: Aerial) -> str:
    if Path(aerial.source) == paths.AERIAL_SAMPLE:
        return "the sample of aerial scenes in the DeepForest 2.1.0 package"
    return aerial.name or f"the folder {Path(aerial.source).resolve().name}"


@stage("seed", "aerial")
def main(job: Job, seed: int, aerial: Aerial) -> None:
    folder = Path(aerial.source)
    train, held_out = split_scenes(folder, aerial.test_size, aerial.test_count, seed)
    crops = held_out_crops(held_out, aerial.test_count, aerial.test_size, aerial.test_placement, seed)
    test = []
    for index, (scene, image) in enumerate(crops):
        write_image(paths.TEST_CROPS / f"{index:04}.png", image, compress_level=1)
        test.append(scene)
    with atomic(paths.TRAIN_CROPS) as scratch:
        np.save(scratch, training_crops(train, aerial.train_crops, aerial.crop_size, seed))
    names = {
        part: [path.relative_to(folder).as_posix() for path in files]
        for part, files in (("train", train), ("test", test))
    }
    write_json(paths.SCENES, {"data": describe(aerial), **names})


if __name__ == "__main__":
    main()
