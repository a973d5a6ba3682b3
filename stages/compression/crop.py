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
    """Return what the reports call this data."""
    folder = Path(aerial.source)
    if folder == paths.AERIAL_SAMPLE:
        return "the sample of aerial scenes in the DeepForest 2.1.0 package"
    if aerial.name:
        return aerial.name
    if all(is_dota(scene) for scene in scenes):
        return "DOTA"
    return f"the folder {folder.resolve().name}"


def write_held_out_crops(scenes: list[Path], aerial: Aerial, seed: int) -> list[Path]:
    """Write the held-out crops as PNG files, and return the scene that each came from."""
    crops = held_out_crops(scenes, aerial.test_count, aerial.test_size, aerial.test_placement, seed)
    sources = []
    for index, (scene, image) in enumerate(crops):
        write_image(paths.TEST_CROPS / f"{index:04}.png", image, quick=True)
        sources.append(scene)
    return sources


def relative_names(scenes: list[Path], folder: Path) -> list[str]:
    """Return the scenes' paths within their folder, in the same form on every system."""
    return [scene.relative_to(folder).as_posix() for scene in scenes]


@stage("seed", "aerial")
def main(job: Job, seed: int, aerial: Aerial) -> None:
    folder = Path(aerial.source)
    train_scenes, held_out = split_scenes(folder, aerial.test_size, aerial.test_count, seed)
    test_scenes = write_held_out_crops(held_out, aerial, seed)

    crops = training_crops(train_scenes, aerial.train_crops, aerial.crop_size, seed)
    with atomic(paths.TRAIN_CROPS) as scratch:
        np.save(scratch, crops)
    write_json(paths.TRAIN_SCENES, relative_names(train_scenes, folder))

    about = {
        "data": describe(aerial, train_scenes + test_scenes),
        "training_images": len(train_scenes),
        "test": relative_names(test_scenes, folder),
        "params": job.params,
    }
    write_json(paths.CROPS_ABOUT, about)


if __name__ == "__main__":
    main()
