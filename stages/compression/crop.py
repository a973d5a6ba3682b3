"""Split the aerial scenes, and cut the training crops and the held-out crops."""

from pathlib import Path

import numpy as np

from collage.datasets.aerial import held_out_crops, is_dota, split_scenes, training_crops
from collage.images.write import write_image
from collage.support.files import atomic, write_json
from stages.compression.schema import Aerial
from stages.runner import Job, stage
from stages.support import paths


def describe(aerial: Aerial, scenes: list[Path]) -> str:
    if Path(aerial.source) == paths.AERIAL_SAMPLE:
        return "the sample of aerial scenes in the DeepForest 2.1.0 package"
    return aerial.name or (
        "DOTA" if all(map(is_dota, scenes)) else f"the folder {Path(aerial.source).resolve().name}"
    )


@stage("seed", "aerial")
def main(job: Job, seed: int, aerial: Aerial) -> None:
    folder = Path(aerial.source)
    train, held_out = split_scenes(folder, aerial.test_size, aerial.test_count, seed)
    crops = held_out_crops(
        held_out, aerial.test_count, aerial.test_size, aerial.test_placement, seed
    )
    test = []
    for index, (scene, image) in enumerate(crops):
        write_image(paths.TEST_CROPS / f"{index:04}.png", image, quick=True)
        test.append(scene)
    with atomic(paths.TRAIN_CROPS) as scratch:
        np.save(scratch, training_crops(train, aerial.train_crops, aerial.crop_size, seed))
    write_json(paths.TRAIN_SCENES, [path.relative_to(folder).as_posix() for path in train])
    names = [path.relative_to(folder).as_posix() for path in test]
    about = {"data": describe(aerial, train + test), "training_images": len(train), "test": names}
    write_json(paths.CROPS_ABOUT, {**about, "params": job.params})


if __name__ == "__main__":
    main()
