"""Split the aerial scenes, and cut crops for training, validation and testing."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image

from collage.datasets.aerial import (
    count_scenes,
    held_out_crops,
    is_dota,
    split_scenes,
    training_crops,
    withhold_scenes,
)
from collage.images.write import write_image
from collage.support.errors import warn
from collage.support.files import atomic, write_json
from stages.compression.schema import Aerial
from stages.runner import Job, stage
from stages.support import paths
from stages.support.links import warn_of_linked_folders

VALIDATION_SHARE = 0.1  # of the training scenes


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


def write_crops(crops: Iterable[tuple[Path, Image.Image]], folder: Path) -> list[Path]:
    """Write held-out crops as PNG files, and return the scene that each came from."""
    sources = []
    for index, (scene, image) in enumerate(crops):
        write_image(folder / f"{index:04}.png", image, quick=True)
        sources.append(scene)
    return sources


def split_off_validation(
    scenes: list[Path], aerial: Aerial, seed: int
) -> tuple[list[Path], list[Path]]:
    """Write the validation crops, from training scenes that are then not trained on.

    Returns:
        The scenes that are left for training, and the scene of each validation crop.
    """
    paths.VALIDATION_CROPS.mkdir(parents=True, exist_ok=True)  # DVC expects it even if it is empty
    if aerial.validation_count == 0:
        return scenes, []

    side = min(aerial.validation_size, aerial.test_size)
    spare_scenes = max(round(VALIDATION_SHARE * count_scenes(scenes)), 1)
    scene_count = min(spare_scenes, aerial.validation_count)  # no more scenes than crops
    remaining, withheld = withhold_scenes(scenes, scene_count, side, seed)
    if not withheld:
        warn(f"no training scene of {side} px can be spared for validation, so there is none")
        return scenes, []
    crops = held_out_crops(withheld, aerial.validation_count, side, "random", seed)
    validation_scenes = write_crops(crops, paths.VALIDATION_CROPS)
    return remaining, validation_scenes


def relative_names(scenes: list[Path], folder: Path) -> list[str]:
    """Return the scenes' paths within their folder, in the same form on every system."""
    return [scene.relative_to(folder).as_posix() for scene in scenes]


@stage("seed", "aerial")
def main(job: Job, seed: int, aerial: Aerial) -> None:
    folder = Path(aerial.source)
    train_scenes, held_out = split_scenes(folder, aerial.test_size, aerial.test_count, seed)
    warn_of_linked_folders(folder, stage="crop")
    test_crops = held_out_crops(
        held_out, aerial.test_count, aerial.test_size, aerial.test_placement, seed
    )
    test_scenes = write_crops(test_crops, paths.TEST_CROPS)
    train_scenes, validation_scenes = split_off_validation(train_scenes, aerial, seed)

    crops = training_crops(train_scenes, aerial.train_crops, aerial.crop_size, seed)
    with atomic(paths.TRAIN_CROPS) as scratch:
        np.save(scratch, crops)
    write_json(paths.TRAIN_SCENES, relative_names(train_scenes, folder))

    about = {
        "data": describe(aerial, train_scenes + test_scenes),
        "is_dota": all(is_dota(scene) for scene in train_scenes + test_scenes),
        "training_images": len(train_scenes),
        "training_crops": aerial.train_crops,
        "validation": relative_names(validation_scenes, folder),
        "test": relative_names(test_scenes, folder),
        "test_size": aerial.test_size,
        "params": job.params,
    }
    write_json(paths.CROPS_ABOUT, about)


if __name__ == "__main__":
    main()
