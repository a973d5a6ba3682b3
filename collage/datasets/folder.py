"""Turn a folder of images of any size into small squares, on which a VAE can train."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageOps
from tqdm import tqdm

from collage.datasets.aerial import (
    count_scenes,
    find_scenes,
    read_scene,
    training_crops,
    withhold_scenes,
)
from collage.support.errors import CollageError, warn


class Splits(NamedTuple):
    """Three sets of uint8 images, of shape (count, side, side) or (count, side, side, 3)."""

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray


def read_squares(
    folder: Path,
    side: int,
    crops: int | None,
    test_share: float,
    validation_share: float,
    seed: int,
) -> Splits:
    """Read a folder's images, and split them so that no scene is in two sets.

    Args:
        folder: The images. If it has subfolders `train` and `val` or `test`, they give the split.
        side: The side of the squares, in pixels.
        crops: How many squares to cut at random for training. The other sets get their shares of
            this number. With None, each image gives one square: its middle, resized.
        test_share: The fraction of the scenes to test on, unless the folder has its own split.
        validation_share: The fraction of the other scenes to validate on. It may be 0.
        seed: The seed of every random choice.

    Returns:
        The squares. They have no channel axis if all of them are grey.

    Raises:
        CollageError: If an image is unreadable, or there are fewer than two scenes.
    """
    train, test = find_scenes(folder)
    min_side = side if crops else 1
    if test is None:
        count = _count_for_share(test_share, count_scenes(train))
        train, test = withhold_scenes(train, count, min_side, seed)
    if not test:
        raise CollageError(f"{folder} needs at least two scenes with {min_side} px on each side")

    validation: list[Path] = []
    if validation_share > 0:
        count = _count_for_share(validation_share, count_scenes(train))
        train, validation = withhold_scenes(train, count, min_side, seed)
        if not validation:
            warn(f"{folder} has no scene to spare for validation, so there is none")

    def squares(files: Sequence[Path], share: float) -> np.ndarray:
        if not files:
            return np.empty((0, side, side, 3), np.uint8)
        if crops is None:
            return _resized(files, side)
        return training_crops(files, _count_for_share(share, crops), side, seed, rotate=False)

    sets = [squares(train, 1), squares(validation, validation_share), squares(test, test_share)]
    if all(_is_grey(images) for images in sets):
        sets = [images[..., 0].copy() for images in sets]
    return Splits(*sets)


def _count_for_share(fraction: float, total: int) -> int:
    """Return that fraction of `total` as a whole number, but at least 1."""
    return max(round(fraction * total), 1)


def _resized(files: Sequence[Path], side: int) -> np.ndarray:
    squares = np.empty((len(files), side, side, 3), np.uint8)
    for index, file in enumerate(tqdm(files, desc="resizing", unit="image", delay=1)):
        square = ImageOps.fit(read_scene(file), (side, side), Image.Resampling.LANCZOS)
        squares[index] = np.asarray(square)
    return squares


def _is_grey(images: np.ndarray) -> bool:
    return bool((images == images[..., :1]).all())
