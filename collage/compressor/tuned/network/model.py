"""From tiles to a quadtree of ranges and their quantised weights, and from those to a collage."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.compressor.tuned.network.attention import Attention
from collage.compressor.tuned.network.level import Level
from collage.operator import Collage, Quadtree, QuadtreeDomains, Ranges
from collage.support.files import PathLike
from collage.support.weights import save_model

KIND = "tuned compressor"  # in model files
MIN_SLOPE = 1e-5
MAX_SLOPE = 1e2


class Code(NamedTuple):
    """The code of a batch of tiles.

    Attributes:
        tree: The partition of each tile.
        symbols: For each level, indices into the codebooks, of shape (tile, range, domain). Only
            those of the leaves matter.
    """

    tree: Quadtree
    symbols: Sequence[Tensor]


def find_slope(bits_at: Callable[[float], int], budget: float, bisections: int) -> float:
    """Find the least slope at which the code keeps to a budget of bits.

    The slope is the Lagrange multiplier λ in the cost, squared error + λ × bits. A larger slope
    gives fewer bits. The search is a bisection on a logarithmic scale.

    Args:
        bits_at: Returns the size of the code at a slope, in bits.
        budget: The most bits that the code may take.
        bisections: How many times to halve the interval.

    Returns:
        The slope, or `MAX_SLOPE` if none that was tried keeps to the budget.
    """
    low = MIN_SLOPE
    high = MAX_SLOPE
    for _ in range(bisections):
        middle = math.sqrt(low * high)
        if bits_at(middle) > budget:
            low = middle
        else:
            high = middle
    return high


class Network(nn.Module):
    """The levels of the tuned compressor, and their attention.

    Args:
        tile_size: The side of a tile.
        range_size: The side of the largest ranges.
        bpp: The rate that the model is made for, in bits per pixel.
        slope: The squared error that a bit is worth at that rate, on the training data.
        widths: For each level of the quadtree, the bits of each weight.
        attention: The width of the attention's networks, or 0 for no self-reference.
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
        super().__init__()
        self.config: dict[str, Any] = {
            "tile_size": tile_size,
            "range_size": range_size,
            "bpp": bpp,
            "slope": slope,
            "widths": widths,
            "attention": attention,
        }
        self.tile_size = tile_size
        self.bpp = bpp
        self.slope = slope

        self.ranges = Quadtree.halvings(tile_size, range_size, depth=len(widths) - 1)
        self.levels = [Level(self.ranges[depth], widths[depth]) for depth in range(len(widths))]
        self.attention = [self._build_attention(ranges, attention) for ranges in self.ranges]
        # The lists above are plain. `parts` registers their modules, and sets the tensors' names.
        attending = [module for module in self.attention if module is not None]
        self.parts = nn.ModuleList([*self.levels, *attending])

    def _build_attention(self, ranges: Ranges, width: int) -> Attention | None:
        has_room_for_domains = 2 * ranges.size[0] <= self.tile_size
        if width == 0 or not has_room_for_domains:
            return None
        smallest_side = self.ranges[-1].size[0]
        return Attention(ranges, stride=smallest_side, width=width)

    def forward(self, tiles: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        """Quantise tiles of shape (tile, 3, height, width), in −1..1, at every level.

        Returns:
            Each level's symbols, and each level's squared errors, as `Level` gives them.
        """
        results = [level(tiles) for level in self.levels]
        return [symbols for symbols, _ in results], [errors for _, errors in results]

    def quantise_in_batches(self, batches: Iterable[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
        """As `forward`, for more tiles than fit the memory. The results are on the CPU."""
        results = [self(tiles) for tiles in batches]
        all_symbols = []
        all_errors = []
        for depth in range(len(self.levels)):
            all_symbols.append(torch.cat([symbols[depth] for symbols, _ in results]).cpu())
            all_errors.append(torch.cat([errors[depth] for _, errors in results]).cpu())
        return all_symbols, all_errors

    def partition(self, errors: Sequence[Tensor], slope: float) -> Quadtree:
        """Find the tree with the least squared error + slope × bits."""
        costs = []
        for level, level_errors in zip(self.levels, errors, strict=True):
            leaf_bits = sum(level.widths)
            if level is not self.levels[-1]:
                leaf_bits += 1  # the flag that says that this range is not split
            costs.append(level_errors + slope * leaf_bits)
        # A split costs one bit too, for its flag.
        return Quadtree.pruned(self.ranges, costs, split_cost=slope)

    def bits(self, tree: Quadtree) -> int:
        """Count the bits of a code with this tree: the flags, and the weights of the leaves."""
        # Every node above the last level has a flag, which says whether it is split.
        bits = sum(int(nodes.sum()) for nodes in tree.nodes[:-1])
        for depth, level in enumerate(self.levels):
            bits += sum(level.widths) * int(tree.leaves(depth).sum())
        return bits

    def collage(self, code: Code) -> tuple[Collage, Tensor]:
        """Build the collages of a code.

        The learned domains alone paint a coarse picture. The tile's own domains are weighted by
        their likeness to each range in that picture, which costs no bits.

        Returns:
            The collages, and the coarse tiles, (tile, 3, height, width), from which their
            iteration may start.
        """
        coarse_by_level = []
        for level, symbols in zip(self.levels, code.symbols, strict=True):
            constant_term = level.term(symbols)
            coarse_by_level.append(constant_term(scale=1))
        coarse = code.tree.select(coarse_by_level)

        domains_by_level = [None if module is None else module.domains for module in self.attention]
        domains = QuadtreeDomains(code.tree, domains_by_level)
        weights = []
        terms = []
        for depth, level in enumerate(self.levels):
            attention = self.attention[depth]
            if attention is None:
                level_weights = coarse.new_zeros(len(coarse), 1, level.ranges.count, 0)
                painted = None
            else:
                level_weights, painted = attention(coarse)
            # All levels share one tensor of weights, so those with fewer domains are padded.
            padding = domains.count - level_weights.shape[3]
            weights.append(F.pad(level_weights, (0, padding)))
            terms.append(level.term(code.symbols[depth], painted))

        constant = code.tree.constant(terms)
        # No check is needed: the attention's weights contract by construction, whatever the code.
        collage = Collage(domains, torch.cat(weights, dim=2), constant, check=False)
        return collage, coarse

    def with_attention(self, width: int) -> "Network":
        """Return a model with the same levels, and an untrained attention, or none for width 0."""
        model = Network(**{**self.config, "attention": width})
        for new, old in zip(model.levels, self.levels, strict=True):
            new.load_state_dict(old.state_dict())
        return model

    def save(self, path: PathLike) -> None:
        """Write a model file, which `TunedCompressor.load` reads."""
        save_model(path, KIND, self.config, self.state_dict())
