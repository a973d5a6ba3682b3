"""Ranges that adapt to each image: large where it is plain, and split in four, again and again, where it is not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from einops import reduce, repeat
from torch import Tensor

from collage.operator.cells import Ranges, Size, pair
from collage.operator.domains import Domains
from collage.support.errors import CollageError


@dataclass(frozen=True)
class Quadtree:
    """One partition for each image of a batch. Its ranges are the cells of all levels; only leaves are painted.

    levels: as `halvings` gives them.
    nodes: for each level (batch, row, column), true where the tree reaches a cell.
    """

    levels: Sequence[Ranges]
    nodes: Sequence[Tensor]

    @staticmethod
    def halvings(image: int | Size, size: int | Size, depth: int) -> list[Ranges]:
        """Ranges of `size`, and `depth` levels below them, each with half the side."""
        height, width = pair(size)
        if depth < 0 or height % 2**depth or width % 2**depth:
            raise CollageError(f"ranges of {height}×{width} px cannot be halved {depth} times")
        return [Ranges(image, (height >> level, width >> level)) for level in range(depth + 1)]

    @classmethod
    def grown(
        cls, levels: Sequence[Ranges], roots: Tensor, splits: Callable[[int, Tensor], Tensor]
    ) -> "Quadtree":
        """From the top down. `splits` takes a level's number and nodes, and says which of them to split."""
        nodes = [roots]
        for level in range(len(levels) - 1):
            nodes.append(repeat(nodes[-1] & splits(level, nodes[-1]), "b i j -> b (i 2) (j 2)"))
        return cls(levels, nodes)

    @classmethod
    def pruned(
        cls, levels: Sequence[Ranges], costs: Sequence[Tensor], split_cost: float = 0.0
    ) -> "Quadtree":
        """The tree of the least total cost. costs: for each level (batch, range), what a cell costs as a leaf."""
        grids = [cost.unflatten(1, ranges.grid) for cost, ranges in zip(costs, levels, strict=True)]
        best, splits = grids[-1], list[Tensor]()
        for whole in reversed(grids[:-1]):
            parts = reduce(best, "b (i 2) (j 2) -> b i j", "sum") + split_cost
            splits.insert(0, parts < whole)
            best = torch.minimum(parts, whole)
        return cls.grown(
            levels, torch.ones_like(best, dtype=torch.bool), lambda level, _: splits[level]
        )

    @property
    def image(self) -> Size:
        return self.levels[0].image

    @property
    def count(self) -> int:
        return sum(ranges.count for ranges in self.levels)

    def leaves(self, level: int) -> Tensor:
        """(batch, row, column), true at the nodes of this level that are not split."""
        last = level == len(self.levels) - 1
        return (
            self.nodes[level] if last else self.nodes[level] & ~self.nodes[level + 1][:, ::2, ::2]
        )

    def select(self, images: Sequence[Tensor]) -> Tensor:
        """Each pixel from the level of its leaf. images: for each level (batch, channel, height, width)."""
        image = images[0]
        for nodes, finer in zip(self.nodes[1:], images[1:], strict=True):
            cells = (
                *finer.shape[:2],
                nodes.shape[1],
                finer.shape[2] // nodes.shape[1],
                nodes.shape[2],
                -1,
            )
            image = torch.where(
                nodes[:, None, :, None, :, None], finer.reshape(cells), image.reshape(cells)
            )
        return image.reshape(images[0].shape)

    def constant(self, terms: Sequence[Callable[[int], Tensor]]) -> Callable[[int], Tensor]:
        """A collage's constant term, from one for each level."""
        return lambda scale: self.select([term(scale) for term in terms])


@dataclass(frozen=True)
class QuadtreeDomains:
    """Each leaf draws on the domains of its level; a level with None has none.

    Ranges are numbered level by level. A level with fewer domains than another uses the first of its weights.
    """

    ranges: Quadtree
    levels: Sequence[Domains | None]

    def __post_init__(self) -> None:
        pairs = zip(self.levels, self.ranges.levels, strict=False)
        if len(self.levels) != len(self.ranges.levels) or any(
            own and own.ranges != ranges for own, ranges in pairs
        ):
            raise CollageError("each level of a quadtree needs domains for its own ranges, or None")

    @property
    def count(self) -> int:
        return max((domains.count for domains in self.levels if domains), default=0)

    def mix(self, weights: Tensor, image: Tensor, scale: int) -> Tensor:
        parts = weights.split([ranges.count for ranges in self.ranges.levels], 2)
        return self.ranges.select(
            [
                domains.mix(part[..., : domains.count], image, scale)
                if domains
                else torch.zeros_like(image)
                for domains, part in zip(self.levels, parts, strict=True)
            ]
        )
