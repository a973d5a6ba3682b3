"""Read, split and binarize MNIST. Digits are uint8 arrays of shape (count, 28, 28)."""

import gzip
import struct
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from collage.support.errors import CollageError
from collage.support.files import read_bytes

SIDE = 28
SAMPLE_FILE = "mnist_5k.csv.gz"
GZIP_MAGIC = b"\x1f\x8b"
IDX_MAGIC = b"\0\0\x08\x03"  # unsigned bytes, in three dimensions
IDX_HEADER = struct.Struct(">4sIII")  # magic, count, height, width


class Split(NamedTuple):
    """The training digits and the test digits."""

    train: np.ndarray
    test: np.ndarray


def read_idx(path: Path) -> np.ndarray:
    """Read the digits of an IDX file, which may be compressed with gzip.

    Raises:
        CollageError: If the file is damaged, or does not hold images of 28×28 pixels.
    """
    data = _read_decompressed(path)
    if len(data) < IDX_HEADER.size or not data.startswith(IDX_MAGIC):
        raise CollageError(f"{path} is not an IDX file of images")

    _, count, height, width = IDX_HEADER.unpack_from(data)
    if count == 0 or (height, width) != (SIDE, SIDE):
        raise CollageError(f"{path} holds {count} images of {height}×{width} px; MNIST's are 28×28")

    pixels = np.frombuffer(data, np.uint8, offset=IDX_HEADER.size)
    expected = count * height * width
    if len(pixels) != expected:
        raise CollageError(
            f"{path} is truncated or damaged: it has {len(pixels)} of {expected} pixels"
        )
    return pixels.reshape(count, height, width).copy()


def read_folder(folder: Path) -> Split:
    """Read MNIST's two image files from a folder, or from torchvision's subfolders of it.

    Raises:
        CollageError: If a file is missing or damaged.
    """
    train = read_idx(_find_idx(folder, "train"))
    test = read_idx(_find_idx(folder, "t10k"))
    return Split(train, test)


def has_idx_files(folder: Path) -> bool:
    """Return whether a folder is meant for `read_folder`, even if one of its files is missing."""
    pattern = "*-images?idx3-ubyte*"  # both "-" and "." are in use before "idx3"
    return any(list(place.glob(pattern)) for place in _places(folder))


def download(folder: Path) -> None:
    """Download all of MNIST into `folder` with torchvision.

    Raises:
        CollageError: If the download fails.
    """
    from torchvision.datasets import MNIST

    try:
        MNIST(str(folder), download=True)
    except (RuntimeError, OSError) as error:
        raise CollageError(
            "torchvision could not download MNIST; name a folder of IDX files instead"
        ) from error


def split_sample(path: Path, test_share: float, seed: int) -> Split:
    """Read a table of digits, and split it at random.

    Args:
        path: A CSV file, which may be compressed with gzip. Each row has 784 pixels and a label.
        test_share: The fraction of the digits to test on. Each set gets at least one digit.
        seed: The seed of the shuffle, which is needed because the sample is sorted by label.

    Raises:
        CollageError: If the file is not such a table.
    """
    try:
        lines = _read_decompressed(path).decode().splitlines()
        table = np.loadtxt(lines, delimiter=",", ndmin=2)
        pixels = table[:, :-1]  # without the labels
        digits = pixels.astype(np.uint8).reshape(len(table), SIDE, SIDE)
    except ValueError as error:
        raise CollageError(f"{path} is not a table of 28×28 digits") from error

    digits = np.random.default_rng(seed).permutation(digits)
    test_count = round(test_share * len(digits))
    test_count = min(max(test_count, 1), len(digits) - 1)
    return Split(train=digits[test_count:], test=digits[:test_count])


def binarize(digits: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """Draw each pixel as 0 or 1, with its grey level as the probability of a 1.

    Args:
        digits: Shape (count, side, side), uint8.
        generator: The source of randomness. By default it is torch's global one.

    Returns:
        Shape (count, 1, side, side), float32.
    """
    probabilities = digits / 255
    ones = torch.rand(digits.shape, generator=generator) < probabilities
    return ones.float().unsqueeze(1)


def _places(folder: Path) -> list[Path]:
    """Return where the IDX files may be: in the folder itself, or where torchvision puts them."""
    return [folder, folder / "raw", folder / "MNIST" / "raw"]


def _find_idx(folder: Path, part: str) -> Path:
    """Find the images of "train" or "t10k", under any of the names that are in common use."""
    usual = f"{part}-images-idx3-ubyte"
    dotted = f"{part}-images.idx3-ubyte"
    for place in _places(folder):
        for name in (usual, f"{usual}.gz", dotted, f"{dotted}.gz"):
            if (place / name).is_file():
                return place / name
    raise CollageError(f"{folder} has no {usual} or {usual}.gz")


def _read_decompressed(path: Path) -> bytes:
    data = read_bytes(path)
    if not data.startswith(GZIP_MAGIC):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise CollageError(f"{path} is truncated or damaged: {error}") from error
