"""From tiles to a quadtree of ranges and their quantised weights, and from those to a collage."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from collage.compressor.tuned.attention import Attention
from collage.operator import Collage, ConstantTerm, Quadtree, QuadtreeDomains, Ranges
from collage.support.files import PathLike
from collage.support.weights import save_model

KIND = "tuned compressor"
MAX_WIDTH = 8  # bits of a weight
SLOPES = 1e-5, 1e2  # the least and the most squared error that a bit may be worth


class Code(NamedTuple):
    """symbols: for each level (tile, range, learned domain), places in the codebooks. Only the leaves' count."""

    tree: Quadtree
    symbols: Sequence[Tensor]


def cells(tiles: Tensor, ranges: Ranges) -> Tensor:
    """(tile, 3, height, width) to (tile, range, pixel and channel)."""
    return rearrange(
        tiles, "b c (i y) (j x) -> b (i j) (y x c)", y=ranges.size[0], x=ranges.size[1]
    )


def nearest(codebooks: Tensor, values: Tensor) -> Tensor:
    """The place of the nearest entry for each of (weight, count). codebooks: (weight, entry), rising."""
    return torch.searchsorted((codebooks[:, 1:] + codebooks[:, :-1]) / 2, values.contiguous())


def slope_for(bits: Callable[[float], int], budget: float, halvings: int) -> float:
    """The least slope, found by bisection, at which `bits` keeps to the budget."""
    low, high = SLOPES
    for _ in range(halvings):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if bits(middle) > budget else (low, middle)
    return high


class Level(nn.Module):
    """The learned domains of one size of range, in colour, each with the codebook of its weight.

    They are orthonormal, so this level's hypernetwork is one linear layer: the best weights are inner products.
    A codebook's first 2^width entries rise, and the rest lie beyond any weight.
    """

    mean: Tensor
    domains: Tensor
    codebooks: Tensor

    def __init__(self, ranges: Ranges, widths: Sequence[int]) -> None:
        super().__init__()
        self.ranges, self.widths = ranges, widths
        self.register_buffer("mean", torch.zeros(3))
        self.register_buffer("domains", torch.zeros(len(widths), *ranges.size, 3))
        self.register_buffer("codebooks", torch.zeros(len(widths), 2 ** max(widths, default=0)))

    def forward(self, tiles: Tensor) -> tuple[Tensor, Tensor]:
        """The symbols of (tile, 3, height, width), and each range's squared error with them, (tile, range)."""
        centred = cells(tiles, self.ranges) - self.mean.repeat(math.prod(self.ranges.size))
        weights = self.domains.flatten(1) @ centred.flatten(0, 1).T
        symbols = nearest(self.codebooks, weights)
        gains = weights.square() - (weights - self.codebooks.gather(1, symbols)).square()
        shape = centred.shape[:2]
        return symbols.T.unflatten(0, shape), torch.linalg.vector_norm(
            centred, dim=2
        ).square() - gains.sum(0).view(shape)

    def term(self, symbols: Tensor, known: Tensor | None = None) -> ConstantTerm:
        """What the symbols paint, less what they already say of `known`, (tile, 3, range, pixel)."""
        weights = self.codebooks.gather(1, symbols.flatten(0, 1).T).T.unflatten(
            0, symbols.shape[:2]
        )
        offsets = self.mean.view(1, 3, 1).expand(len(symbols), 3, self.ranges.count)
        if known is not None:
            means = known.mean(3)
            offsets = offsets - means
            weights = weights - torch.einsum(
                "bckp,vpc->bkv", known - means[..., None], self.domains.flatten(1, 2)
            )
        return ConstantTerm(
            self.ranges, offsets, weights[:, None], self.domains.movedim(3, 0)[None].contiguous()
        )


class Network(nn.Module):
    """bpp: the rate that it is made for. slope: the squared error that a bit is worth there, on its training data.

    widths: for each level of the quadtree, the bits of each weight.
    attention: the width of the networks that weight a range's own domains, or 0 for no self-reference.
    """

    def __init__(
        self,
        *,
        tile_size: int,
        range_size: int,
        bpp: float,
        slope: float,
        widths: Sequence[Sequence[int]],
        attention: int = 0,
    ) -> None:
        config = {
            name: value for name, value in locals().items() if name not in ("self", "__class__")
        }
        super().__init__()
        self.config, self.tile_size, self.bpp, self.slope = config, tile_size, bpp, slope
        self.ranges = Quadtree.halvings(tile_size, range_size, len(widths) - 1)
        self.levels = [Level(*level) for level in zip(self.ranges, widths, strict=True)]
        # The largest ranges may have no room in the tile for a domain of twice their side.
        self.attention = [
            Attention(ranges, self.ranges[-1].size[0], attention)
            if attention and 2 * ranges.size[0] <= tile_size
            else None
            for ranges in self.ranges
        ]
        self.parts = nn.ModuleList([*self.levels, *filter(None, self.attention)])

    def forward(self, tiles: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        """What each `Level` makes of (tile, 3, height, width) in −1..1: the symbols, and the errors."""
        symbols, errors = zip(*(level(tiles) for level in self.levels), strict=True)
        return list(symbols), list(errors)

    def partition(self, errors: Sequence[Tensor], slope: float) -> Quadtree:
        """The tree with the least squared error + slope × bits. A bit tells if a range that can split does."""
        costs = [
            error + slope * (sum(level.widths) + (level is not self.levels[-1]))
            for error, level in zip(errors, self.levels, strict=True)
        ]
        return Quadtree.pruned(self.ranges, costs, slope)

    def bits(self, tree: Quadtree) -> int:
        weights = sum(
            sum(level.widths) * int(tree.leaves(depth).sum())
            for depth, level in enumerate(self.levels)
        )
        return weights + sum(int(nodes.sum()) for nodes in tree.nodes[:-1])

    def collage(self, code: Code) -> tuple[Collage, Tensor]:
        """The collage, and the tiles that its learned domains make alone, from which its iteration may start.

        The tile's own domains are weighted by their likeness to each range in that picture, which costs no bits.
        They add only what the range's weights do not say.
        """
        parts = list(zip(self.levels, self.attention, code.symbols, strict=True))
        coarse = code.tree.select([level.term(symbols)(1) for level, _, symbols in parts])
        domains = QuadtreeDomains(
            code.tree, [one.domains if one else None for one in self.attention]
        )
        weights, terms = [], []
        for level, attention, symbols in parts:
            own, known = (
                attention(coarse)
                if attention
                else (coarse.new_zeros(len(coarse), 1, level.ranges.count, 0), None)
            )
            weights.append(F.pad(own, (0, domains.count - own.shape[3])))
            terms.append(level.term(symbols, known))
        return Collage(domains, torch.cat(weights, 2), code.tree.constant(terms)), coarse

    def with_attention(self, width: int) -> "Network":
        """The same code with an untrained attention, or with none."""
        config: dict[str, Any] = self.config | {"attention": width}
        model = Network(**config)
        for new, old in zip(model.levels, self.levels, strict=True):
            new.load_state_dict(old.state_dict())
        return model

    def save(self, path: PathLike) -> None:
        save_model(path, KIND, self.config, self.state_dict())
