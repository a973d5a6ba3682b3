"""MNIST digits as uint8 arrays (count, 28, 28)."""

import gzip
import math
import struct
import zlib
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from collage.support.errors import CollageError
from collage.support.files import read_bytes

SAMPLE_FILE = "mnist_5k.csv.gz"
Split = tuple[np.ndarray, np.ndarray]  # (train, test)


def _unpacked(path: Path) -> bytes:
    data = read_bytes(path)
    try:
        return gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
    except (OSError, EOFError, zlib.error) as error:
        raise CollageError(f"{path} is truncated or damaged: {error}") from error


def read_idx(path: Path) -> np.ndarray:
    """The images of an IDX file, packed with gzip or not."""
    data = _unpacked(path)
    if len(data) < 16 or data[:4] != b"\0\0\x08\x03":
        raise CollageError(f"{path} is not an IDX file of images")
    shape = struct.unpack(">3I", data[4:16])
    if shape[1:] != (28, 28) or not shape[0]:
        raise CollageError(
            f"{path} holds {shape[0]} images of {shape[1]}×{shape[2]} px; MNIST's are 28×28"
        )
    if len(data) - 16 != math.prod(shape):
        raise CollageError(
            f"{path} is truncated or damaged: it has {len(data) - 16} of {math.prod(shape)} pixels"
        )
    return np.frombuffer(data, np.uint8, offset=16).reshape(shape).copy()


def read_folder(folder: Path) -> Split:
    """The two image files under their usual names, in `folder` or where torchvision puts them below it."""

    def find(part: str) -> Path:
        places = (folder, folder / "raw", folder / "MNIST" / "raw")
        names = [
            f"{part}-images{mark}idx3-ubyte{packing}" for mark in "-." for packing in ("", ".gz")
        ]
        for path in (place / name for place in places for name in names):
            if path.is_file():
                return path
        raise CollageError(f"{folder} has no {names[0]} or {names[1]}")

    return read_idx(find("train")), read_idx(find("t10k"))


def download(folder: Path) -> None:
    """Fetch all of MNIST into `folder` with torchvision."""
    from torchvision.datasets import MNIST

    try:
        MNIST(str(folder), download=True)
    except (RuntimeError, OSError) as error:
        raise CollageError(
            "torchvision could not download MNIST; name a folder of IDX files instead"
        ) from error


def split_sample(path: Path, test_share: float, seed: int) -> Split:
    """Split a table of 784 pixels and a label per row. It is sorted by label, so it is shuffled first."""
    try:
        table = np.loadtxt(_unpacked(path).decode().splitlines(), delimiter=",", ndmin=2)[:, :-1]
        digits = table.astype(np.uint8).reshape(len(table), 28, 28)
    except ValueError as error:
        raise CollageError(f"{path} is not a table of 28×28 digits") from error
    digits = np.random.default_rng(seed).permutation(digits)
    held_out = min(max(round(test_share * len(digits)), 1), len(digits) - 1)
    return digits[held_out:], digits[:held_out]


def binarize(digits: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """uint8 (count, side, side) to float (count, 1, side, side): each pixel is 1 with its grey as the chance."""
    return (torch.rand(digits.shape, generator=generator) < digits / 255).float()[:, None]
