"""Ranges that adapt to each image: large where it is plain, and small where it has detail."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import torch
from einops import reduce, repeat
from torch import Tensor

from collage.operator.collage import Constant
from collage.operator.domains import Domains
from collage.operator.ranges import Ranges
from collage.operator.sizes import Scale, Size, SizeLike, check_two_axes, describe
from collage.support.errors import CollageError


@dataclass(frozen=True)
class Quadtree:
    """One partition for each image of a batch, made by splitting cells in four, repeatedly.

    A collage on a quadtree has weights for the cells of all levels, but paints only the leaves.

    Args:
        levels: The ranges of each level, from large to small, as `halvings` gives them.
        nodes: For each level a mask of shape (batch, row, column), which is true at the cells that
            the tree reaches.

    Raises:
        CollageError: If the levels are not two-dimensional.
    """

    levels: Sequence[Ranges]
    nodes: Sequence[Tensor]

    def __post_init__(self) -> None:
        check_two_axes(self.image, "a quadtree")

    @staticmethod
    def halvings(image: SizeLike, size: SizeLike, depth: int) -> list[Ranges]:
        """List the levels of a quadtree.

        Args:
            image: The image's (height, width), or one number for a square.
            size: The size of the largest ranges.
            depth: The number of further levels, each with half the side of the one before.

        Returns:
            The ranges of `depth + 1` levels.

        Raises:
            CollageError: If the sizes are not two-dimensional, or cannot be halved so often.
        """
        roots = Ranges(image, size)
        check_two_axes(roots.image, "a quadtree")
        height, width = roots.size
        if depth < 0 or height % 2**depth != 0 or width % 2**depth != 0:
            raise CollageError(
                f"ranges of size {describe(roots.size)} cannot be halved {depth} times"
            )
        return [
            Ranges(image, (height // 2**level, width // 2**level)) for level in range(depth + 1)
        ]

    @classmethod
    def grown(
        cls, levels: Sequence[Ranges], roots: Tensor, splits: Callable[[int, Tensor], Tensor]
    ) -> "Quadtree":
        """Build a tree from the top down.

        Args:
            levels: The ranges of each level.
            roots: The nodes of the first level, a mask of shape (batch, row, column).
            splits: A function from a level's number and its nodes to a mask of those to split.
        """
        check_two_axes(levels[0].image, "a quadtree")
        nodes = [roots]
        for level in range(len(levels) - 1):
            parents = nodes[level] & splits(level, nodes[level])
            nodes.append(repeat(parents, "b i j -> b (i 2) (j 2)"))
        return cls(levels, nodes)

    @classmethod
    def pruned(
        cls, levels: Sequence[Ranges], costs: Sequence[Tensor], split_cost: float = 0.0
    ) -> "Quadtree":
        """Find the tree of the least total cost.

        Args:
            levels: The ranges of each level.
            costs: For each level, what each cell costs as a leaf, of shape (batch, range).
            split_cost: What each split costs.
        """
        check_two_axes(levels[0].image, "a quadtree")
        grids = [cost.unflatten(1, ranges.grid) for cost, ranges in zip(costs, levels, strict=True)]

        # From the bottom up, find the least cost of each cell's subtree.
        least_cost = grids[-1]
        should_split = {}
        for level in reversed(range(len(levels) - 1)):
            cost_as_leaf = grids[level]
            cost_if_split = reduce(least_cost, "b (i 2) (j 2) -> b i j", "sum") + split_cost
            should_split[level] = cost_if_split < cost_as_leaf
            least_cost = torch.minimum(cost_if_split, cost_as_leaf)

        roots = torch.ones_like(least_cost, dtype=torch.bool)
        return cls.grown(levels, roots, lambda level, _: should_split[level])

    @property
    def image(self) -> Size:
        """The image's (height, width)."""
        return self.levels[0].image

    @property
    def count(self) -> int:
        """The number of cells of all levels."""
        return sum(ranges.count for ranges in self.levels)

    def leaves(self, level: int) -> Tensor:
        """Return a mask (batch, row, column) of the nodes of a level that are not split."""
        if level == len(self.levels) - 1:
            return self.nodes[level]
        # A node has all four children or none, so it is enough to look at the top left one.
        is_split = self.nodes[level + 1][:, ::2, ::2]
        return self.nodes[level] & ~is_split

    def select(self, images: Sequence[Tensor]) -> Tensor:
        """Combine one image for each level, taking each pixel from the level of its leaf.

        Args:
            images: Each of shape (batch, channel, height, width), at any one magnification.

        Returns:
            An image of the same shape.
        """
        batch, channels, height, width = images[0].shape
        image = images[0]
        for nodes, finer in zip(self.nodes[1:], images[1:], strict=True):
            _, rows, columns = nodes.shape
            by_cell = (batch, channels, rows, height // rows, columns, width // columns)
            is_reached = nodes[:, None, :, None, :, None]
            image = torch.where(is_reached, finer.reshape(by_cell), image.reshape(by_cell))
        return image.reshape(batch, channels, height, width)

    def constant(self, terms: Sequence[Constant]) -> Constant:
        """Combine one constant term for each level into the constant term of the collage."""
        return lambda scale: self.select([term(scale) for term in terms])


@dataclass(frozen=True)
class QuadtreeDomains:
    """Each leaf of a quadtree draws on the domains of its level.

    The ranges are numbered level by level. A level that has fewer domains than another uses only
    the first of its weights.

    Args:
        ranges: The quadtree.
        levels: For each of its levels the domains, or None if it has none.

    Raises:
        CollageError: If the domains do not belong to the tree's levels.
    """

    ranges: Quadtree
    levels: Sequence[Domains | None]

    def __post_init__(self) -> None:
        if len(self.levels) != len(self.ranges.levels):
            raise CollageError("each level of a quadtree needs domains for its own ranges, or None")
        for domains, ranges in zip(self.levels, self.ranges.levels, strict=True):
            if domains is not None and domains.ranges != ranges:
                raise CollageError("each level of a quadtree needs domains for its own ranges")

    @property
    def count(self) -> int:
        """The largest number of domains of any level."""
        counts = [domains.count for domains in self.levels if domains is not None]
        return max([0, *counts])

    def mix(self, weights: Tensor, image: Tensor, scale: Scale) -> Tensor:
        """Paint each leaf with its weighted sum of domains, as `Domains.mix` describes."""
        weights_by_level = weights.split([ranges.count for ranges in self.ranges.levels], dim=2)
        images = []
        for domains, level_weights in zip(self.levels, weights_by_level, strict=True):
            if domains is None:
                images.append(torch.zeros_like(image))
            else:
                images.append(domains.mix(level_weights[..., : domains.count], image, scale))
        return self.ranges.select(images)
