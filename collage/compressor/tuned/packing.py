"""The tuned compressor's code as bytes.

After the header come the flags of each level but the last: one bit for each node, which is 1 for a
leaf. Then come the symbols of each level's leaves, each with its lowest bit first. Each of these
fields is padded to whole bytes.
"""

import struct
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from collage.arrays.bits import Reader, pack
from collage.compressor.tiles import count_tiles
from collage.compressor.tuned.network import Code
from collage.compressor.tuned.network.level import Level
from collage.operator import Quadtree
from collage.support.errors import CollageError

HEADER = struct.Struct("<II")  # width, height


def overhead_bits(levels: Sequence[Level]) -> int:
    """Return a bound on the bits of the header and the padding: a byte for each field."""
    return 8 * (HEADER.size + 2 * len(levels))


def to_bytes(code: Code, levels: Sequence[Level], size: tuple[int, int]) -> bytes:
    """Pack a code that is on the CPU, and the (width, height) of its image."""
    fields = []
    for depth, nodes in enumerate(code.tree.nodes[:-1]):
        leaf_flags = code.tree.leaves(depth)[nodes]  # only for the cells that the tree reaches
        fields.append(leaf_flags.numpy())

    for depth, level in enumerate(levels):
        leaves = code.tree.leaves(depth).flatten(1)
        symbols = code.symbols[depth][leaves].numpy()
        symbol_of_bit, shifts = _bit_layout(level.widths)
        leaf_bits = (symbols[:, symbol_of_bit] >> shifts) & 1  # (leaf, bit)
        fields.append(leaf_bits)

    return HEADER.pack(*size) + b"".join(pack(bits, 1) for bits in fields)


def from_bytes(data: bytes, levels: Sequence[Level]) -> tuple[Code, tuple[int, int]]:
    """Unpack what `to_bytes` wrote: the code, on the CPU, and the image's (width, height).

    Raises:
        CollageError: If the header is damaged, or the data has the wrong length.
    """
    reader = Reader(data, "the tuned compressor's code")
    width, height = reader.fields(HEADER)
    largest = levels[0].ranges
    tiles = count_tiles((width, height), side=largest.image[0])
    # A tile takes at least a bit. This keeps a damaged size from causing a huge allocation.
    if not 0 < tiles <= 8 * len(data):
        raise CollageError("the tuned compressor's code has a damaged header")

    def read_splits(depth: int, nodes: Tensor) -> Tensor:
        """Read a flag for each of the nodes, and return a mask of those that are split."""
        leaf_flags = reader.packed(int(nodes.sum()), 1)
        is_split = torch.from_numpy(leaf_flags == 0)
        return nodes.masked_scatter(nodes, is_split)

    roots = torch.ones(tiles, *largest.grid, dtype=torch.bool)
    tree = Quadtree.grown([level.ranges for level in levels], roots, read_splits)
    symbols = [
        _read_symbols(reader, tree.leaves(depth).flatten(1), level.widths)
        for depth, level in enumerate(levels)
    ]
    reader.finish()
    return Code(tree, symbols), (width, height)


def _read_symbols(reader: Reader, leaves: Tensor, widths: Sequence[int]) -> Tensor:
    """Read one level's symbols, (tile, range, domain). Ranges that are not leaves get zeros."""
    symbol_of_bit, shifts = _bit_layout(widths)
    count = int(leaves.sum())
    bits = reader.packed(count * len(shifts), 1).reshape(count, len(shifts))

    leaf_symbols = torch.zeros(count, len(widths), dtype=torch.long)
    leaf_symbols.index_add_(1, torch.from_numpy(symbol_of_bit), torch.from_numpy(bits << shifts))
    symbols = torch.zeros(*leaves.shape, len(widths), dtype=torch.long)
    symbols[leaves] = leaf_symbols
    return symbols


def _bit_layout(widths: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each bit of a leaf, return the index of its symbol, and its position in that symbol."""
    symbol_of_bit = [symbol for symbol, width in enumerate(widths) for _ in range(width)]
    shifts = [shift for width in widths for shift in range(width)]
    return np.array(symbol_of_bit, dtype=np.int64), np.array(shifts, dtype=np.int64)
