"""Aerial scenes from DOTA's layout or a plain folder, and seeded crops of them. One scene is in memory at a time."""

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
_MARGIN = 3  # bicubic sampling reads two pixels beyond a crop, and rounding may shift it by one


def scene_name(path: Path) -> str:
    """DOTA's tiles are named SCENE__scale__x___y; tiles of one scene must not straddle the split."""
    return path.stem.split("__")[0]


def is_dota(path: Path) -> bool:
    """Whether the file is named as DOTA names its scenes."""
    return bool(re.fullmatch(r"P\d{4,5}", scene_name(path)))


def _few(names: Sequence[str]) -> str:
    return "; ".join(names[:5]) + f"; and {len(names) - 5} more" * (len(names) > 5)


def _sizes(paths: Sequence[Path]) -> dict[Path, tuple[int, int]]:
    """Unreadable files are an error, since leaving them out would change the data unseen. They are named together."""
    sizes, problems = {}, []
    for path in paths:
        try:
            sizes[path] = image_size(path)
        except CollageError as error:
            problems.append(str(error))
    if problems:
        raise CollageError(_few(problems))
    return sizes


def _named(paths: Sequence[Path], sizes: Mapping[Path, tuple[int, int]]) -> str:
    """The largest first."""
    ordered = sorted(paths, key=lambda path: -min(sizes[path]))
    return _few([f"{path.name} ({sizes[path][0]}×{sizes[path][1]} px)" for path in ordered])


def split_scenes(
    folder: Path, test_size: int, test_count: int, seed: int
) -> tuple[list[Path], list[Path]]:
    """Training files, and held-out files of other scenes that have at least `test_size` px a side.

    DOTA's `val` (or else `test`) is held out. Of a plain folder, up to a third of the scenes are.
    """
    held_out = next((folder / part for part in ("val", "test") if (folder / part).is_dir()), None)
    laid_out = (folder / "train").is_dir()

    def images(part: Path) -> list[Path]:
        return find_images(part / "images" if laid_out and (part / "images").is_dir() else part)

    train = images(folder / "train" if laid_out else folder)
    candidates = images(held_out) if laid_out and held_out else train
    sizes = _sizes(sorted({*train, *candidates}))
    large = [path for path in candidates if min(sizes[path]) >= test_size]
    if not large:
        small = _named(candidates, sizes)
        raise CollageError(
            f"aerial.test_size: no scene to hold out in {folder} has {test_size} px a side: {small}"
        )
    if candidates is train:
        count = min(test_count, max(len({scene_name(path) for path in train}) // 3, 1))
        chosen = np.random.default_rng(seed).permutation(
            sorted({scene_name(path) for path in large})
        )[:count]
        large = [path for path in large if scene_name(path) in chosen]
    # Across the user's own split, equal names mean one scene only where they are DOTA's: any folder may have a 1.png.
    names = {scene_name(path) for path in large if candidates is train or is_dota(path)}
    train = [path for path in train if scene_name(path) not in names]
    if not train:
        raise CollageError(
            f"{folder} needs at least two scenes: one to train on and one to hold out; it has {_named(large, sizes)}"
        )
    return train, large


def read_scene(path: Path) -> Image.Image:
    """As RGB. Grey is repeated. Alpha is left out, not laid over white: in aerial files it is often infrared."""
    scene = read_image(path)
    if scene.mode.endswith("A") and scene.getchannel("A").getextrema() != (255, 255):
        warn(f"{path}: its alpha band is ignored")
    return scene if scene.mode == "RGB" else scene.convert("RGB")


def random_crop(
    scene: Image.Image, side: int, rotate: bool, rng: np.random.Generator
) -> Image.Image:
    """A square that lies wholly inside the scene, so that no fill pixel enters it.

    Its angle is drawn from those at which it fits; in a scene with no room to spare it stays upright.
    """
    for angle in rng.uniform(0, 2 * math.pi, 20) if rotate else ():
        cos, sin = math.cos(angle), math.sin(angle)
        span = math.ceil(side * (abs(cos) + abs(sin))) + 2 * _MARGIN
        if span <= min(scene.size):
            x, y = span / 2 - side / 2 * (cos - sin), span / 2 - side / 2 * (sin + cos)
            window = random_crop(scene, span, False, rng)
            return window.transform(
                (side, side),
                Image.Transform.AFFINE,
                (cos, -sin, x, sin, cos, y),
                Image.Resampling.BICUBIC,
            )
    left, top = (int(rng.integers(length - side + 1)) for length in scene.size)
    return crop(scene, left, top, side, side)


def training_crops(
    paths: Sequence[Path], count: int, side: int, seed: int, *, rotate: bool = True
) -> np.ndarray:
    """uint8 (count, side, side, 3). A scene's share grows with its side, so that no huge one drowns the rest."""
    sizes = _sizes(paths)
    weights = np.array(
        [
            math.sqrt(width * height) * (min(width, height) >= side)
            for width, height in map(sizes.__getitem__, paths)
        ]
    )
    small = _named([path for path in paths if min(sizes[path]) < side], sizes)
    if not weights.any():
        raise CollageError(f"no training scene has {side} px a side: {small}")
    if small:
        warn(f"too small for crops of {side} px, and not trained on: {small}")
    rng = np.random.default_rng(seed)
    owners = rng.choice(len(paths), count, p=weights / weights.sum())
    crops = np.empty((count, side, side, 3), np.uint8)
    for owner in tqdm(np.unique(owners), desc="cropping", unit="scene", delay=1):
        scene = read_scene(paths[owner])
        for index in np.flatnonzero(owners == owner):
            crops[index] = np.asarray(random_crop(scene, side, rotate, rng))
        del scene  # before the next one is read
    return crops


def held_out_crops(
    paths: Sequence[Path], count: int, side: int, placement: Placement, seed: int
) -> Iterator[tuple[Path, Image.Image]]:
    """`count` crops with their scenes, spread over the scenes as evenly as can be."""
    if placement == "centre" and count > len(paths):
        usable = _few([path.name for path in paths])
        raise CollageError(
            f"aerial.test_count: {count} central crops need as many held-out scenes, not just {usable}"
        )
    rng = np.random.default_rng(seed)
    owners = np.resize(rng.permutation(len(paths)), count)
    for owner, crops in zip(*np.unique(owners, return_counts=True), strict=True):
        scene = read_scene(paths[owner])
        for _ in range(crops):
            centred = placement == "centre"
            yield (
                paths[owner],
                central_crop(scene, side)
                if centred
                else random_crop(scene, side, placement == "rotated", rng),
            )
        del scene
