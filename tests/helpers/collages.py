"""Random collages, and the dense matrices of the paper's Definition 3.1, for any number of axes."""

import itertools
import math
from functools import reduce

import numpy as np
import torch

from collage.operator import (
    CellDomains,
    ChosenDomains,
    Collage,
    ConstantTerm,
    NeighbourhoodDomains,
    Ranges,
    premultiply,
    transforms,
)

ALL_TRANSFORMS = transforms(rotations=True, mirrors=True, negation=True)
WITHOUT_ROTATIONS = transforms(mirrors=True, negation=True)

# One small example of each kind of domains. Those that depend on a batch fit (2, 3, …).
DOMAINS = {
    "whole": lambda: CellDomains(Ranges(8, 4)),
    "turned": lambda: CellDomains(Ranges((8, 12), (2, 4)), (4, 4), (2, 4), ALL_TRANSFORMS),
    "windowed": lambda: CellDomains(Ranges(8, 2, overlap=1), 8),
    "chosen": lambda: ChosenDomains(CellDomains(Ranges(8, 2), 4), torch.randint(4, (2, 3, 16))),
    "neighbourhood": lambda: NeighbourhoodDomains(Ranges((8, 12), 4)),
    "sequence": lambda: CellDomains(Ranges((24,), 4), 8, 4, WITHOUT_ROTATIONS),
    "windowed sequence": lambda: CellDomains(Ranges((24,), 4, overlap=1), 9, 5),
    "volume": lambda: CellDomains(Ranges((4, 4, 4), 2), transforms=transforms(rotations=True)),
    "windowed volume": lambda: CellDomains(Ranges((4, 4, 6), (2, 2, 3), overlap=1)),
}


def randn(*shape):
    return torch.randn(shape, dtype=torch.float64)


def random_collage(domains, learned=0):
    """A batch of two collages with three channels, in float64."""
    ranges = domains.ranges
    shape = (2, 3, ranges.count, domains.count + learned)
    weights = premultiply(randn(*shape), 2 * randn(*shape))
    own, auxiliary = weights.tensor_split([domains.count], 3)
    patches = randn(1, 3, learned, *ranges.patch)
    offsets = randn(2, 3, ranges.count)
    return Collage(domains, own, ConstantTerm(ranges, offsets, auxiliary, patches))


def corners(image, size, stride):
    """The first pixel of each cell, in row-major order."""
    starts = [range(0, image[axis] - size[axis] + 1, stride[axis]) for axis in range(len(image))]
    return list(itertools.product(*starts))


def selection(image, corner, size):
    """Definition 3.1's S, which picks a cell out of the flattened signal. Its transpose is T."""
    cell = tuple(slice(start, start + side) for start, side in zip(corner, size, strict=True))
    numbers = np.arange(math.prod(image)).reshape(image)
    return np.eye(numbers.size)[numbers[cell].ravel()]


def pooling(source, target):
    """Definition 3.1's P."""
    along_axes = [
        np.kron(np.eye(new), np.full(old // new, new / old))
        for old, new in zip(source, target, strict=True)
    ]
    return reduce(np.kron, along_axes)


def permutation(size, transform):
    """The matrix that turns, mirrors and negates a flattened cell of `size`."""
    numbers = np.arange(math.prod(size)).reshape(size)
    if transform.turns:
        numbers = np.rot90(numbers, transform.turns, axes=(-2, -1))
    if transform.mirror:
        numbers = np.flip(numbers, axis=-1)
    return transform.sign * np.eye(numbers.size)[numbers.ravel()]


def domain_matrices(image, range_size, size, stride, all_transforms):
    """For each domain, the matrix from the flattened signal to its pooled and transformed cell."""
    matrices = []
    for transform in all_transforms:
        pooled = range_size
        if transform.turns % 2 == 1:
            pooled = (*range_size[:-2], range_size[-1], range_size[-2])
        shrink = permutation(pooled, transform) @ pooling(size, pooled)
        for corner in corners(image, size, stride):
            matrices.append(shrink @ selection(image, corner, size))
    return matrices
