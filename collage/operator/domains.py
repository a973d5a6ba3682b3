"""Domains that are cut from the iterate itself, and their rotated, mirrored and negated copies."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

from collage.operator.cells import Ranges, Size, cut, pair, pool, scaled
from collage.support.errors import CollageError


class Partition(Protocol):
    """What a collage needs to know of its ranges: the image's size, and their number."""

    @property
    def image(self) -> Size: ...

    @property
    def count(self) -> int: ...


class Domains(Protocol):
    """Where a collage's self-referring domains come from.

    Every pixel of a domain is, up to its sign, an average of pixels of the iterate. That is what
    makes the largest Σ|weight| of a range a Lipschitz bound in the maximum norm.
    """

    @property
    def ranges(self) -> Partition: ...

    @property
    def count(self) -> int:
        """The number of weights per range."""

    def mix(self, weights: Tensor, image: Tensor, scale: int) -> Tensor:
        """Σ weights · domains(image), shaped like `image`. weights: (batch, channel or 1, range, count)."""


class Transform(NamedTuple):
    """Anticlockwise quarter turns, then a left-right mirror, then a sign."""

    turns: int = 0
    mirror: bool = False
    sign: int = 1


def transforms(
    *, rotations: bool = False, mirrors: bool = False, negation: bool = False
) -> tuple[Transform, ...]:
    """Every combination of the chosen kinds, the identity first. Negation is what the paper calls a flip."""
    return tuple(
        Transform(turns, mirror, sign)
        for sign in (1, -1)[: 1 + negation]
        for mirror in (False, True)[: 1 + mirrors]
        for turns in range(4 if rotations else 1)
    )


class CellDomains:
    """Every range draws on all cells of `size`, `stride` apart, under each of the transforms.

    By default the whole image is the only cell. Domains are numbered transform by transform.
    """

    def __init__(
        self,
        ranges: Ranges,
        size: int | Size | None = None,
        stride: int | Size | None = None,
        transforms: tuple[Transform, ...] = (Transform(),),
    ) -> None:
        self.ranges = ranges
        self.size = ranges.image if size is None else pair(size)
        self.stride = self.size if stride is None else pair(stride)
        self.transforms = transforms
        if not all(
            low <= side <= high
            for low, side, high in zip(ranges.patch, self.size, ranges.image, strict=True)
        ):
            raise CollageError(
                f"domains of {self.size} px must lie between a range {ranges.patch} and the image"
            )
        if min(self.stride) < 1:
            raise CollageError(f"the domains' stride must be positive, not {self.stride}")

    @property
    def count(self) -> int:
        rows, columns = (
            (self.ranges.image[axis] - self.size[axis]) // self.stride[axis] + 1 for axis in (0, 1)
        )
        return rows * columns * len(self.transforms)

    def cells(self, image: Tensor, scale: int = 1) -> Tensor:
        """The pooled and transformed domains: (batch, channel, domain, pixel)."""
        source = cut(image, scaled(self.size, scale), scaled(self.stride, scale))
        height, width = scaled(self.ranges.patch, scale)
        # A quarter turn swaps the sides, so those copies are pooled to the swapped size.
        sizes = [
            (width, height) if turns % 2 else (height, width) for turns, _, _ in self.transforms
        ]
        pooled = {size: pool(source, size) for size in dict.fromkeys(sizes)}
        copies = []
        for size, (turns, mirror, sign) in zip(sizes, self.transforms, strict=True):
            copy = pooled[size].rot90(turns, (3, 4)) if turns else pooled[size]
            copy = copy.flip(4) if mirror else copy
            copies.append((copy if sign > 0 else -copy).flatten(3))
        return torch.cat(copies, dim=2)

    def mix(self, weights: Tensor, image: Tensor, scale: int) -> Tensor:
        return self.ranges.assemble(weights @ self.cells(image, scale), scale)


@dataclass(frozen=True)
class ChosenDomains:
    """One domain per range, as in a PIFS. choice: (batch, channel, range), numbers of domains in `among`."""

    among: CellDomains
    choice: Tensor
    count = 1

    @property
    def ranges(self) -> Ranges:
        return self.among.ranges

    def mix(self, weights: Tensor, image: Tensor, scale: int) -> Tensor:
        cells = self.among.cells(image, scale)
        chosen = cells.gather(
            2, self.choice[..., None].expand(*cells.shape[:2], -1, cells.shape[3])
        )
        return self.ranges.assemble(weights * chosen, scale)
