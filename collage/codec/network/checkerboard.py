"""The two halves of a checkerboard of cells. Black is coded first, and is the context for white."""

from collections.abc import Sequence
from functools import lru_cache

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.support.devices import upload

_NEIGHBOUR_OFFSETS = ((-1, 0), (0, -1), (0, 1), (1, 0))  # (down, across)


class Checkerboard:
    """Converts between a grid (batch, row, column, channel) and its halves, each (cell, channel).

    Half 0 holds the black cells, whose row + column is even, and half 1 the white ones.

    Args:
        shape: The grid's (batch, rows, columns).
        device: Where the grids are.
    """

    def __init__(self, shape: tuple[int, ...], device: torch.device) -> None:
        _, rows, columns = shape
        parity = (torch.arange(rows)[:, None] + torch.arange(columns)) % 2
        is_black = (parity == 0).expand(shape).flatten()
        halves = [is_black.nonzero()[:, 0], (~is_black).nonzero()[:, 0]]
        order = torch.cat(halves)

        # Each cell's position within its half, counted from 1. Outside the picture it is 0.
        positions = torch.where(is_black, is_black.cumsum(0), (~is_black).cumsum(0))
        padded = F.pad(positions.view(shape), (1, 1, 1, 1))
        shifted = [
            padded[:, 1 + y : 1 + y + rows, 1 + x : 1 + x + columns] for y, x in _NEIGHBOUR_OFFSETS
        ]
        neighbours = torch.stack(shifted, 3).flatten(0, 2)

        self._shape = shape
        self._sizes = [len(half) for half in halves]
        self._order = upload(order, device)
        self._inverse_order = upload(order.argsort(), device)
        self._neighbours = [upload(neighbours[half].flatten(), device) for half in halves]

    def split(self, grid: Tensor) -> Sequence[Tensor]:
        """The two halves of a grid."""
        return grid.flatten(0, 2).index_select(0, self._order).split(self._sizes)

    def join(self, halves: Sequence[Tensor]) -> Tensor:
        """The inverse of `split`."""
        cells = torch.cat(list(halves)).index_select(0, self._inverse_order)
        return cells.unflatten(0, self._shape)

    def around(self, half: int, other_half: Tensor) -> Tensor:
        """Gather the values of each cell's four neighbours, which all lie in the other half.

        Args:
            half: 0 or 1, the cells to gather for.
            other_half: Shape (cell, channel), the values of the other cells.

        Returns:
            Shape (cell, 4 · channel), with zeros for neighbours outside the picture.
        """
        with_outside = F.pad(other_half, (0, 0, 1, 0))
        rows = with_outside.index_select(0, self._neighbours[half])
        return rows.view(-1, len(_NEIGHBOUR_OFFSETS) * other_half.shape[1])


@lru_cache(maxsize=8)
def checkerboard(shape: tuple[int, ...], device: torch.device) -> Checkerboard:
    """A cached `Checkerboard`."""
    return Checkerboard(shape, device)
