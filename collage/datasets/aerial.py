"""Split aerial scenes into a training and a held-out set, and cut seeded crops from them.

Scenes can be very large, so only one is in memory at a time.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image
from tqdm import tqdm

from collage.arrays.extent import central_crop, crop
from collage.images.folders import find_images
from collage.images.read import image_size, read_image
from collage.support.errors import CollageError, warn

Placement = Literal["centre", "random", "rotated"]
Sizes = Mapping[Path, tuple[int, int]]  # the width and height of each file

# Bicubic sampling reads two pixels beyond a crop, and rounding may shift the crop by one more.
ROTATION_MARGIN = 3
ROTATION_TRIES = 20
MAX_LISTED = 5  # the most files that one message names


def scene_name(path: Path) -> str:
    """Return the scene that a file belongs to. DOTA's tiles are named SCENE__scale__x___y."""
    return path.stem.split("__")[0]


def is_dota(path: Path) -> bool:
    """Return whether a file is named like a DOTA scene, such as P0007.png, or a tile of one."""
    return bool(re.fullmatch(r"P\d{4,5}", scene_name(path)))


def split_scenes(
    folder: Path, test_size: int, test_count: int, seed: int
) -> tuple[list[Path], list[Path]]:
    """Split a folder's images so that no scene is both trained on and held out.

    If the folder has DOTA's layout, its `train` is trained on, and its `val` (or else `test`) is
    held out. Otherwise, up to a third of the scenes are held out at random.

    Args:
        folder: The folder of scenes.
        test_size: The smallest side, in pixels, that a held-out image may have.
        test_count: The most scenes to hold out at random.
        seed: The seed of that random choice.

    Returns:
        The training files and the held-out files.

    Raises:
        CollageError: If an image is unreadable, or either set would be empty.
    """
    train, given_held_out = _find_scenes(folder)
    candidates = train if given_held_out is None else given_held_out
    sizes = _read_sizes(sorted({*train, *candidates}))
    held_out = [path for path in candidates if min(sizes[path]) >= test_size]
    if not held_out:
        raise CollageError(
            f"aerial.test_size: no scene in {folder} that could be held out has at least "
            f"{test_size} px on each side: {_list_with_sizes(candidates, sizes)}"
        )

    if given_held_out is None:
        held_out_names = _choose_held_out(train, held_out, test_count, seed)
        held_out = [path for path in held_out if scene_name(path) in held_out_names]
    else:
        # Only DOTA's names identify a scene across folders. Any two folders may have a 1.png.
        held_out_names = {scene_name(path) for path in held_out if is_dota(path)}

    train = [path for path in train if scene_name(path) not in held_out_names]
    if not train:
        raise CollageError(
            f"{folder} needs at least two scenes, one to train on and one to hold out, "
            f"but it has only {_list_with_sizes(held_out, sizes)}"
        )
    return train, held_out


def _find_scenes(folder: Path) -> tuple[list[Path], list[Path] | None]:
    """List the training images, and the held-out images if the folder has a split of its own."""
    if not (folder / "train").is_dir():
        return find_images(folder), None
    train = _images_of_split(folder / "train")
    for name in ("val", "test"):
        if (folder / name).is_dir():
            return train, _images_of_split(folder / name)
    return train, None


def _images_of_split(folder: Path) -> list[Path]:
    """DOTA keeps the scenes in `images`, beside masks and labels that must be left out."""
    if (folder / "images").is_dir():
        return find_images(folder / "images")
    return find_images(folder)


def _choose_held_out(
    paths: Sequence[Path], large_enough: Sequence[Path], limit: int, seed: int
) -> set[str]:
    """Draw the names of a third of the scenes, but of at least one and at most `limit`."""
    scene_count = len({scene_name(path) for path in paths})
    count = min(limit, max(scene_count // 3, 1))
    eligible = sorted({scene_name(path) for path in large_enough})
    shuffled = np.random.default_rng(seed).permutation(eligible)
    return set(shuffled[:count].tolist())


def read_scene(path: Path) -> Image.Image:
    """Read a scene as RGB.

    An alpha band is dropped and not composited, since in aerial files it often holds infrared.
    That gives a warning, unless the band is fully opaque.
    """
    scene = read_image(path)
    has_alpha = scene.mode.endswith("A")
    if has_alpha and scene.getchannel("A").getextrema() != (255, 255):
        warn(f"{path}: its alpha band is ignored")
    if scene.mode == "RGB":
        return scene  # `convert` would copy it
    return scene.convert("RGB")


def upright_crop(scene: Image.Image, side: int, rng: np.random.Generator) -> Image.Image:
    """Cut a square of `side` pixels at a random position inside the scene."""
    left = int(rng.integers(scene.width - side + 1))
    top = int(rng.integers(scene.height - side + 1))
    return crop(scene, left, top, side, side)


def rotated_crop(scene: Image.Image, side: int, rng: np.random.Generator) -> Image.Image:
    """Cut a square of `side` pixels at a random position and angle.

    The square lies wholly inside the scene, because fill pixels would inflate the PSNR. If none of
    the angles that are tried fits, the crop is upright.
    """
    for angle in rng.uniform(0, 2 * math.pi, ROTATION_TRIES):
        cos = math.cos(angle)
        sin = math.sin(angle)
        window_side = math.ceil(side * (abs(cos) + abs(sin))) + 2 * ROTATION_MARGIN
        if window_side > min(scene.size):
            continue
        window = upright_crop(scene, window_side, rng)
        # Where the crop's top left corner lies in the window, when their centres coincide.
        corner_x = window_side / 2 - side / 2 * (cos - sin)
        corner_y = window_side / 2 - side / 2 * (sin + cos)
        matrix = (cos, -sin, corner_x, sin, cos, corner_y)
        return window.transform(
            (side, side), Image.Transform.AFFINE, matrix, Image.Resampling.BICUBIC
        )
    return upright_crop(scene, side, rng)


def training_crops(
    paths: Sequence[Path], count: int, side: int, seed: int, *, rotate: bool = True
) -> np.ndarray:
    """Cut random crops from the training scenes. Scenes that are too small give a warning.

    Args:
        paths: The scenes.
        count: The number of crops in all.
        side: The side of a crop, in pixels.
        seed: The seed of every random choice.
        rotate: Whether to cut at random angles.

    Returns:
        Shape (count, side, side, 3), uint8.

    Raises:
        CollageError: If a scene is unreadable, or all are smaller than a crop.
    """
    shares = _crop_shares(paths, side)
    rng = np.random.default_rng(seed)
    scene_of_crop = rng.choice(len(paths), count, p=shares)
    cut = rotated_crop if rotate else upright_crop

    crops = np.empty((count, side, side, 3), np.uint8)
    for scene_index in tqdm(np.unique(scene_of_crop), desc="cropping", unit="scene", delay=1):
        scene = read_scene(paths[scene_index])
        for crop_index in np.flatnonzero(scene_of_crop == scene_index):
            crops[crop_index] = np.asarray(cut(scene, side, rng))
        del scene  # free it before the next one is read
    return crops


def _crop_shares(paths: Sequence[Path], side: int) -> np.ndarray:
    """Return the probability that a crop comes from each scene.

    It grows with a scene's side and not with its area, so that no huge scene dominates the data.
    """
    sizes = _read_sizes(paths)
    weights = np.zeros(len(paths))
    too_small = []
    for index, path in enumerate(paths):
        width, height = sizes[path]
        if min(width, height) >= side:
            weights[index] = math.sqrt(width * height)
        else:
            too_small.append(path)

    listed = _list_with_sizes(too_small, sizes)
    if not weights.any():
        raise CollageError(f"no training scene has at least {side} px on each side: {listed}")
    if too_small:
        warn(f"these scenes are too small for crops of {side} px, and are skipped: {listed}")
    return weights / weights.sum()


def held_out_crops(
    paths: Sequence[Path], count: int, side: int, placement: Placement, seed: int
) -> Iterator[tuple[Path, Image.Image]]:
    """Cut test crops, spread as evenly as possible over the held-out scenes.

    Args:
        paths: The scenes, none of them smaller than a crop.
        count: The number of crops in all.
        side: The side of a crop, in pixels.
        placement: "centre" cuts the middle of a scene, "random" cuts at a random position, and
            "rotated" also at a random angle.
        seed: The seed of every random choice.

    Yields:
        The path of a scene, and an RGB crop of it.

    Raises:
        CollageError: If there are fewer scenes than central crops.
    """
    if placement == "centre" and count > len(paths):
        names = _short_list([path.name for path in paths])
        raise CollageError(
            f"aerial.test_count: {count} central crops need {count} held-out scenes, "
            f"but there are only these: {names}"
        )
    rng = np.random.default_rng(seed)
    # `resize` repeats the shuffled scenes until every crop has one.
    scene_of_crop = np.resize(rng.permutation(len(paths)), count)
    for scene_index in np.unique(scene_of_crop):
        path = paths[scene_index]
        scene = read_scene(path)
        for _ in range(np.count_nonzero(scene_of_crop == scene_index)):
            if placement == "centre":
                yield path, central_crop(scene, side)
            elif placement == "rotated":
                yield path, rotated_crop(scene, side, rng)
            else:
                yield path, upright_crop(scene, side, rng)
        del scene  # free it before the next one is read


def _read_sizes(paths: Sequence[Path]) -> Sizes:
    """Read the size of every image, and report all unreadable files in one error.

    They are not skipped, because that would silently change the data.
    """
    sizes = {}
    problems = []
    for path in paths:
        try:
            sizes[path] = image_size(path)
        except CollageError as error:
            problems.append(str(error))
    if problems:
        raise CollageError(_short_list(problems))
    return sizes


def _list_with_sizes(paths: Sequence[Path], sizes: Sizes) -> str:
    """Name the files and their sizes for a message, the largest first."""
    entries = []
    for path in sorted(paths, key=lambda path: min(sizes[path]), reverse=True):
        width, height = sizes[path]
        entries.append(f"{path.name} ({width}×{height} px)")
    return _short_list(entries)


def _short_list(entries: Sequence[str]) -> str:
    """Join the first few entries for a message, and count the rest."""
    listed = "; ".join(entries[:MAX_LISTED])
    if len(entries) > MAX_LISTED:
        return f"{listed}; and {len(entries) - MAX_LISTED} more"
    return listed
