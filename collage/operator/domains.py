"""Domains that are cut from the iterate itself, and their rotated, mirrored and negated copies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from collage.operator.cells import cut, pool
from collage.operator.ranges import Ranges
from collage.operator.sizes import Scale, Size, SizeLike, as_size, describe, scaled
from collage.support.errors import CollageError


class Partition(Protocol):
    """What a collage needs to know of its ranges. `Ranges` and `Quadtree` are partitions."""

    @property
    def image(self) -> Size:
        """The size of the signal."""

    @property
    def count(self) -> int:
        """The number of ranges."""


class Domains(Protocol):
    """Where a collage's self-referring domains come from.

    Every pixel of a domain is, up to its sign, an average of pixels of the iterate. That is what
    makes the largest Σ|weight| of a range a Lipschitz bound in the maximum norm.
    """

    @property
    def ranges(self) -> Partition:
        """The ranges that the domains are painted into."""

    @property
    def count(self) -> int:
        """The number of domains, and so of weights, for each range."""

    def mix(self, weights: Tensor, image: Tensor, scale: Scale) -> Tensor:
        """Paint each range with its weighted sum of domains.

        Args:
            weights: Shape (batch, channel or 1, range, domain).
            image: The iterate, of shape (batch, channel, *size).
            scale: The magnification of `image`.

        Returns:
            A tensor shaped like `image`. It is linear in `weights`, and linear in `image`.
        """


class Transform(NamedTuple):
    """What is done to a domain before it is painted, in this order.

    Attributes:
        turns: Anticlockwise quarter turns in the plane of the last two axes.
        mirror: Whether to reverse the last axis, which swaps an image's left and right.
        sign: 1, or −1 to negate the values.
    """

    turns: int = 0
    mirror: bool = False
    sign: int = 1


def transforms(
    *, rotations: bool = False, mirrors: bool = False, negation: bool = False
) -> tuple[Transform, ...]:
    """List every combination of the chosen kinds of transform, the identity first.

    Args:
        rotations: Include the three quarter turns. A sequence cannot be turned.
        mirrors: Include mirror images.
        negation: Include negated copies, which the paper calls flips.

    Returns:
        From 1 to 16 transforms, for `CellDomains`.
    """
    all_turns = (0, 1, 2, 3) if rotations else (0,)
    all_mirrors = (False, True) if mirrors else (False,)
    all_signs = (1, -1) if negation else (1,)
    return tuple(
        Transform(turns, mirror, sign)
        for sign in all_signs
        for mirror in all_mirrors
        for turns in all_turns
    )


class CellDomains:
    """Every range draws on all cells of one size, under each of the transforms.

    The domains are numbered transform by transform, and within each in row-major order.

    Args:
        ranges: The ranges to paint.
        size: The size of a cell, from that of `ranges.patch` to that of the signal. By default
            the whole signal is the only cell.
        stride: The distance between cells. By default it is their size, so they do not overlap.
        transforms: The copies of each cell, as `transforms()` lists them.

    Raises:
        CollageError: If the size, the stride or the transforms do not suit the ranges.
    """

    def __init__(
        self,
        ranges: Ranges,
        size: SizeLike | None = None,
        stride: SizeLike | None = None,
        transforms: tuple[Transform, ...] = (Transform(),),
    ) -> None:
        if size is None:
            size = ranges.image
        if stride is None:
            stride = size
        self.ranges = ranges
        self.size = as_size(size, ranges.axes, "the domain size")
        self.stride = as_size(stride, ranges.axes, "the domain stride")
        self.transforms = transforms

        for axis in range(ranges.axes):
            if not ranges.patch[axis] <= self.size[axis] <= ranges.image[axis]:
                raise CollageError(
                    f"the domain size {describe(self.size)} must lie between a range "
                    f"({describe(ranges.patch)}) and the signal ({describe(ranges.image)})"
                )
        if not isinstance(transforms, Sequence) or not transforms:
            raise CollageError("transforms must list at least one, as the function transforms does")
        if ranges.axes == 1 and any(transform.turns for transform in transforms):
            raise CollageError("a one-dimensional signal has no rotations; use mirrors instead")

    @property
    def count(self) -> int:
        """The number of domains: the cells times the transforms."""
        cells = 1
        for signal_side, side, stride in zip(
            self.ranges.image, self.size, self.stride, strict=True
        ):
            cells *= (signal_side - side) // stride + 1
        return cells * len(self.transforms)

    def cells(self, image: Tensor, scale: Scale = 1) -> Tensor:
        """Cut the domains from a signal, pool them to the size of a range, and transform them.

        Args:
            image: Shape (batch, channel, *size).
            scale: The magnification of `image`.

        Returns:
            Shape (batch, channel, domain, pixel).
        """
        cells = cut(image, scaled(self.size, scale), scaled(self.stride, scale))
        patch = scaled(self.ranges.patch, scale)

        # Pooling comes first, so that the transforms move few pixels.
        pooled: dict[Size, Tensor] = {}
        copies = []
        for transform in self.transforms:
            size = _size_before_turning(patch, transform.turns)
            if size not in pooled:
                pooled[size] = pool(cells, size)
            copies.append(_transformed(pooled[size], transform))
        # Flattening once is faster than flattening each copy. `cat` may choose a channels-last
        # layout, so the result is made contiguous first.
        joined = torch.cat(copies, dim=2).contiguous()
        return joined.flatten(3)

    def mix(self, weights: Tensor, image: Tensor, scale: Scale) -> Tensor:
        """Paint each range with its weighted sum of domains, as `Domains.mix` describes."""
        return self.ranges.assemble(weights @ self.cells(image, scale), scale)


def _size_before_turning(size: Size, turns: int) -> Size:
    """Return the size that becomes `size` when turned. An odd number of turns swaps two sides."""
    if turns % 2 == 0:
        return size
    *others, height, width = size
    return (*others, width, height)


def _transformed(cells: Tensor, transform: Transform) -> Tensor:
    if transform.turns:
        cells = cells.rot90(transform.turns, (-2, -1))
    if transform.mirror:
        cells = cells.flip(-1)
    if transform.sign < 0:
        cells = -cells
    return cells


@dataclass(frozen=True)
class ChosenDomains:
    """One domain for each range, as in a partitioned iterated function system (PIFS).

    Args:
        among: The domains to choose from.
        choice: The index of each range's domain in `among`, of shape (batch, channel, range).
    """

    among: CellDomains
    choice: Tensor
    count = 1

    @property
    def ranges(self) -> Ranges:
        """The ranges that the domains are painted into."""
        return self.among.ranges

    def mix(self, weights: Tensor, image: Tensor, scale: Scale) -> Tensor:
        """Paint each range with its one weighted domain, as `Domains.mix` describes."""
        cells = self.among.cells(image, scale)
        batch, channels, _, pixels = cells.shape
        index = self.choice[..., None].expand(batch, channels, -1, pixels)
        return self.ranges.assemble(weights * cells.gather(2, index), scale)
