"""The two colours of a checkerboard of cells. One is coded first, and is then the other's context."""

from collections.abc import Sequence
from functools import lru_cache

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.support.devices import upload


class Checkerboard:
    """Moves between (batch, row, column, channel) and the two colours' lists of cells, each (cell, channel)."""

    def __init__(self, shape: tuple[int, ...], device: torch.device) -> None:
        self.shape = shape
        _, rows, columns = shape
        black = (
            ((torch.arange(rows)[:, None] + torch.arange(columns)) % 2 == 0).expand(shape).flatten()
        )
        cells = [black.nonzero()[:, 0], (~black).nonzero()[:, 0]]
        self.sizes, self.order = [len(half) for half in cells], upload(torch.cat(cells), device)
        self.place = upload(torch.cat(cells).argsort(), device)
        # A neighbour's place in the other colour's list, counted from 1; 0 lies outside the picture.
        number = F.pad(
            (torch.where(black, black.cumsum(0), (~black).cumsum(0))).view(shape), (1, 1, 1, 1)
        )
        around = [
            number[:, y : y + rows, x : x + columns] for y, x in ((0, 1), (1, 0), (1, 2), (2, 1))
        ]
        self.neighbours = [
            upload(torch.stack(around, 3).view(-1, 4)[half].flatten(), device) for half in cells
        ]

    def split(self, values: Tensor) -> Sequence[Tensor]:
        return values.flatten(0, 2).index_select(0, self.order).split(self.sizes)

    def join(self, halves: Sequence[Tensor]) -> Tensor:
        return torch.cat(list(halves)).index_select(0, self.place).unflatten(0, self.shape)

    def around(self, half: int, others: Tensor) -> Tensor:
        """For each cell of `half`, its four neighbours' rows of `others`, side by side."""
        rows = F.pad(others, (0, 0, 1, 0)).index_select(0, self.neighbours[half])
        return rows.view(-1, 4 * others.shape[1])


checkerboard = lru_cache(maxsize=8)(Checkerboard)
