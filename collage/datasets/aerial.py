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
from collage.images.folders import SUFFIXES, find_images, list_files
from collage.images.read import image_size, read_image
from collage.support.errors import CollageError, warn

Placement = Literal["centre", "random", "rotated"]
Sizes = Mapping[Path, tuple[int, int]]  # the width and height of each file

# Bicubic sampling reads two pixels beyond a crop, and rounding may shift the crop by one more.
ROTATION_MARGIN = 3
ROTATION_TRIES = 20
BLANK_TRIES = 20
# A crop with this share of one colour is nearly lossless in any codec, and gives a huge PSNR.
BLANK_SHARE = 0.95
NOTABLY_BLANK_SHARE = 0.25
# Labels, notes and georeferencing often lie among the scenes, and are not worth a warning.
COMPANION_SUFFIXES = (
    *(".txt", ".md", ".json", ".geojson", ".xml", ".csv", ".tsv", ".db", ".ini"),
    *(".tfw", ".jgw", ".pgw", ".wld", ".prj", ".ovr", ".msk"),
)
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
    held out. Otherwise, up to a third of the scenes are held out at random. Any image that ends up
    in neither set is named in a warning.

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
    train, given_held_out = find_scenes(folder)
    candidates = train if given_held_out is None else given_held_out
    sizes = _read_sizes(sorted({*train, *candidates}))
    large_enough = [path for path in candidates if min(sizes[path]) >= test_size]
    if not large_enough:
        raise CollageError(
            f"aerial.test_size: no scene in {folder} that could be held out has at least "
            f"{test_size} px on each side: {_list_with_sizes(candidates, sizes)}"
        )

    if given_held_out is None:
        held_out_names = _choose_held_out(train, large_enough, test_count, seed)
        held_out = [path for path in large_enough if scene_name(path) in held_out_names]
    else:
        held_out = large_enough
        # Only DOTA's names identify a scene across folders. Any two folders may have a 1.png.
        held_out_names = {scene_name(path) for path in held_out if is_dota(path)}

    kept = [path for path in train if scene_name(path) not in held_out_names]
    if not kept:
        raise CollageError(
            f"{folder} needs at least two scenes, one to train on and one to hold out, "
            f"but it has only {_list_with_sizes(held_out, sizes)}"
        )

    # An image is unused if it is too small to be held out, or if its scene is held out.
    unused = set(sizes) - {*kept, *held_out}
    too_small = [path for path in unused if path in candidates and min(sizes[path]) < test_size]
    if too_small:
        listed = _list_with_sizes(sorted(too_small), sizes)
        warn(f"these scenes are too small for test crops of {test_size} px: {listed}")
    of_held_out_scenes = sorted(unused - set(too_small))
    _warn_of_skipped(of_held_out_scenes, "belong to a held-out scene", folder)
    return kept, held_out


def withhold_scenes(
    paths: Sequence[Path], count: int, min_side: int, seed: int
) -> tuple[list[Path], list[Path]]:
    """Take some scenes out of a training set at random, but never the largest.

    Args:
        paths: The files. All tiles of a scene stay together.
        count: The most scenes to take.
        min_side: The side in pixels that a scene must have to be taken.
        seed: The seed of the choice.

    Returns:
        The files that remain, and those that were taken. There may be none of the latter.
    """
    sizes = _read_sizes(paths)
    largest = max(paths, key=lambda path: math.prod(sizes[path]))
    too_small = {scene_name(path) for path in paths if min(sizes[path]) < min_side}
    eligible = {scene_name(path) for path in paths} - too_small - {scene_name(largest)}
    shuffled = np.random.default_rng(seed).permutation(sorted(eligible))
    names = set(shuffled[:count].tolist())
    remaining = [path for path in paths if scene_name(path) not in names]
    taken = [path for path in paths if scene_name(path) in names]
    return remaining, taken


def count_scenes(paths: Sequence[Path]) -> int:
    """Return how many different scenes these files belong to."""
    return len({scene_name(path) for path in paths})


def find_scenes(folder: Path) -> tuple[list[Path], list[Path] | None]:
    """List the training images, and the held-out images if the folder has a split of its own.

    Files and linked folders that might hold further scenes are named in a warning.

    Raises:
        CollageError: If the folder, or a part of its split, has no images.
    """
    parts = _folders_of_split(folder)
    train_folder, *held_out_folders = parts
    train = find_images(train_folder)
    held_out = find_images(held_out_folders[0]) if held_out_folders else None

    for part in parts:
        others = list_files(part, SUFFIXES).others
        links = [path for path in others if path.is_dir()]
        files = [path for path in others if not path.is_dir()]
        unknown = [path for path in files if path.suffix.lower() not in COMPANION_SUFFIXES]
        _warn_of_skipped(links, "are links to folders", folder)
        _warn_of_skipped(unknown, "are not in a known image format", folder)

    # Only the top level is checked, so that DOTA's masks inside `train` give no warning.
    if parts != [folder]:
        not_hidden = sorted(folder.glob("[!.]*"))
        unused = [path for path in not_hidden if _is_unused(path, parts)]
        _warn_of_skipped(unused, "lie outside the split", folder)
    return train, held_out


def linked_folders(folder: Path) -> list[Path]:
    """Return the symbolic links on the way from `folder` to its training and held-out images."""
    links: set[Path] = set()
    for part in _folders_of_split(folder):
        on_the_way = [path for path in (part, *part.parents) if folder in path.parents]
        links.update(path for path in on_the_way if path.is_symlink())
    return sorted(links)


def _folders_of_split(folder: Path) -> list[Path]:
    """Return the folder of the training images, followed by that of the held-out ones, if any."""
    if not (folder / "train").is_dir():
        return [folder]
    held_out = [folder / name for name in ("val", "test") if (folder / name).is_dir()]
    parts = [folder / "train", *held_out[:1]]
    # DOTA keeps the scenes in `images`, beside masks and labels that must be left out.
    return [part / "images" if (part / "images").is_dir() else part for part in parts]


def _is_unused(path: Path, parts: Sequence[Path]) -> bool:
    """Return whether `path` is an image, or a folder with images, outside all of `parts`."""
    if any(part.is_relative_to(path) for part in parts):
        return False
    if path.is_dir():
        return bool(list_files(path, SUFFIXES).wanted)
    return path.suffix.lower() in SUFFIXES


def _warn_of_skipped(paths: Sequence[Path], reason: str, folder: Path) -> None:
    if paths:
        names = _short_list([path.relative_to(folder).as_posix() for path in paths])
        warn(f"{folder}: these are skipped, because they {reason}: {names}")


def _choose_held_out(
    paths: Sequence[Path], large_enough: Sequence[Path], limit: int, seed: int
) -> set[str]:
    """Draw the names of a third of the scenes, but of at least one and at most `limit`."""
    count = min(limit, max(count_scenes(paths) // 3, 1))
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

    A blank crop, such as one from a scene's black border, would lift every mean PSNR by tens of dB.
    It is cut again elsewhere, or else left out with a warning.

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
        CollageError: If there are fewer scenes than central crops, or all crops are blank.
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
    without_crop = [path.name for index, path in enumerate(paths) if index not in scene_of_crop]
    if without_crop:
        warn(f"{count} crops are too few to use these held-out scenes: {_short_list(without_crop)}")

    found_any = False
    for scene_index in np.unique(scene_of_crop):
        path = paths[scene_index]
        scene = read_scene(path)
        for _ in range(np.count_nonzero(scene_of_crop == scene_index)):
            image = _crop_with_content(scene, side, placement, rng, path)
            if image is not None:
                found_any = True
                yield path, image
        del scene  # free it before the next one is read
    if not found_any:
        names = _short_list([path.name for path in paths])
        raise CollageError(f"all crops of the held-out scenes are blank: {names}")


def _crop_with_content(
    scene: Image.Image, side: int, placement: Placement, rng: np.random.Generator, path: Path
) -> Image.Image | None:
    """Cut a crop that is not blank, or return None. `path` names the scene in warnings."""
    tries = 1 if placement == "centre" else BLANK_TRIES
    for _ in range(tries):
        if placement == "centre":
            image = central_crop(scene, side)
        elif placement == "rotated":
            image = rotated_crop(scene, side, rng)
        else:
            image = upright_crop(scene, side, rng)

        share = _share_of_one_colour(image)
        if share >= BLANK_SHARE:
            continue
        if share >= NOTABLY_BLANK_SHARE:
            warn(f"{path}: {share:.0%} of a crop has one colour, which raises its PSNR")
        return image
    warn(f"{path}: a crop is left out, because it is blank")
    return None


def _share_of_one_colour(image: Image.Image) -> float:
    """Return the fraction of the pixels that have the most common colour."""
    pixel_count = image.width * image.height
    colours = image.getcolors(pixel_count) or []
    return max(count for count, _ in colours) / pixel_count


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
