"""Any rectangle of a fractal, at any depth.

A pixel is the mean of the attractor over its area. Inside one range that is the constant term plus a
weighted sum of means over a rectangle `copies` times as large, so the pixels descend level by level
until a small decoded picture resolves them. Coordinates are exact integers, so no depth is too deep.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from collage.art.fit import fixed_point
from collage.art.maps import Maps
from collage.operator.cells import pool

BASE_SIDE = 512  # the least side of the decoded picture
FAR = 2**17  # output pixels. A range that is larger than this only tints and dims a view within it.
OVERSAMPLING = 2  # the least of its pixels, along each axis, that an output pixel must cover


@dataclass(frozen=True)
class Axis:
    """Intervals [low, high) / unit within 0..1, as arrays of Python integers. `pitch` is a whole pixel's length."""

    low: np.ndarray
    high: np.ndarray
    unit: int
    pitch: int

    @classmethod
    def pixels(cls, start: int, pitch: int, count: int, unit: int) -> "Axis":
        low = start + pitch * np.arange(count).astype(object)
        return cls(low, low + pitch, unit, pitch)

    def descend(self, copies: int) -> "Descent":
        low, high = self.low * copies, self.high * copies
        first, last = (low // self.unit).astype(int), ((high - 1) // self.unit).astype(int)
        owner = np.repeat(np.arange(len(low)), last - first + 1)
        cell = first[owner] + np.arange(len(owner)) - np.searchsorted(owner, owner)
        origin = cell.astype(object) * self.unit
        pitch = self.pitch * copies
        inner = Axis(
            np.maximum(low[owner] - origin, 0),
            np.minimum(high[owner] - origin, self.unit),
            self.unit,
            pitch,
        )
        share = ((inner.high - inner.low) / (high - low)[owner]).astype(float)
        return Descent(
            inner, torch.from_numpy(cell), torch.from_numpy(owner), torch.from_numpy(share)
        )

    def filter(self, size: int) -> tuple[slice, Tensor]:
        """The pixels of a `size` px picture that are needed, and weights (interval, pixel) that average them.

        No interval counts as less than a pixel, which makes this linear interpolation when magnifying.
        """
        low, high = (
            torch.from_numpy((edge * size / self.unit).astype(float))
            for edge in (self.low, self.high)
        )
        length = (high - low).clamp_min(1)
        low = torch.minimum(((low + high - length) / 2).clamp_min(0), size - length)
        needed = slice(math.floor(low.min()), min(math.ceil((low + length).max()), size))
        pixel = torch.arange(needed.start, needed.stop)
        covered = ((low + length)[:, None] - pixel).clamp_(0, 1) - (low[:, None] - pixel).clamp_(
            0, 1
        )
        return needed, covered / length[:, None]


@dataclass(frozen=True)
class Descent:
    """Intervals cut at the ranges' borders: each piece within its range, that range, its interval and its share."""

    inner: Axis
    cell: Tensor
    owner: Tensor
    share: Tensor

    def merge(self, pieces: Tensor, axis: int) -> Tensor:
        shape = list(pieces.shape)
        shape[axis] = int(self.owner[-1]) + 1
        if shape[axis] == len(self.owner):
            return pieces
        share = self.share.to(pieces.dtype).view(-1, *[1] * (-1 - axis))
        return pieces.new_zeros(shape).index_add_(axis, self.owner, pieces * share)


class Pyramid:
    """A picture (channel, height, width) on the unit square, with its halvings."""

    def __init__(self, image: Tensor) -> None:
        self.levels = [image]
        while min(image.shape[1:]) >= 8:
            image = pool(image, (image.shape[1] // 2, image.shape[2] // 2))
            self.levels.append(image)

    def means(self, rows: Axis, columns: Axis, turn: int, dtype: torch.dtype) -> Tensor:
        """(channel, row, column) of the picture after `turn` quarter turns."""
        axes = (columns, rows) if turn % 2 else (rows, columns)
        fine = [
            level
            for level in self.levels
            if all(
                side * axis.pitch >= 2 * OVERSAMPLING * axis.unit
                for side, axis in zip(level.shape[1:], axes, strict=True)
            )
        ]
        image = fine[-1] if fine else self.levels[0]
        image = image.mT if turn % 2 else image
        filters = []
        # Mirroring the filters, not the picture, keeps the work to the part that is needed.
        for side, axis, mirrored in zip(
            image.shape[1:], (rows, columns), (turn in (1, 2), turn in (2, 3)), strict=True
        ):
            filters.append(
                (
                    Axis(axis.unit - axis.high, axis.unit - axis.low, axis.unit, axis.pitch)
                    if mirrored
                    else axis
                ).filter(side)
            )
        (down, vertical), (across, horizontal) = filters
        return vertical.to(dtype) @ (image[:, down, across].to(dtype) @ horizontal.T.to(dtype))


class Renderer:
    def __init__(self, maps: Maps) -> None:
        self.maps = maps
        self.detail, self.texture = (
            None if image is None else Pyramid(image) for image in (maps.detail, maps.texture)
        )

    @cached_property
    def base(self) -> Pyramid:
        return Pyramid(
            fixed_point(self.maps, 2 ** math.ceil(math.log2(BASE_SIDE / self.maps.copies)))
        )

    @cached_property
    def _unit_weights(self) -> Tensor:
        return torch.nn.functional.normalize(self.maps.weights.double(), dim=3)

    def means(
        self,
        rows: Axis,
        columns: Axis,
        dtype: torch.dtype = torch.float32,
        reveal: tuple[int, int, float] | None = None,
        relative: bool = False,
    ) -> Tensor:
        """(channel, row, column). `reveal` is a range and how far, 0 to 1, to replace it by the whole picture.

        relative: leave out how far levels tint and dim the view, which would drown it in rounding error at depth.
        """
        side = self.base.levels[0].shape[1]
        descents: list[tuple[Descent, Descent]] = []
        while (reveal and not descents) or any(
            side * axis.pitch < OVERSAMPLING * axis.unit for axis in (rows, columns)
        ):
            descents.append((rows.descend(self.maps.copies), columns.descend(self.maps.copies)))
            rows, columns = (descent.inner for descent in descents[-1])
        # Below the top, every turn of the picture is needed on the same rectangles.
        inner = [
            self.base.means(rows, columns, turn, dtype)
            for turn in range(self.maps.turns if descents else 1)
        ]
        centred = False
        for depth, (down, across) in reversed(list(enumerate(descents))):
            far = relative and all(
                axis.inner.unit > FAR * axis.inner.pitch for axis in (down, across)
            )
            if far and not centred:
                inner, centred = (
                    [turn - self.base.levels[0].mean((1, 2), keepdim=True) for turn in inner],
                    True,
                )
            pieces = self._step(inner, down, across, self.maps.turns if depth else 1, far)
            if reveal and not depth:
                inside = (down.cell == reveal[0])[:, None] & (across.cell == reveal[1])
                pieces[0].lerp_(inner[0], inside.to(dtype) * reveal[2])
            inner = [across.merge(down.merge(piece, -2), -1) for piece in pieces]
        return inner[0]

    def _step(
        self, inner: list[Tensor], down: Descent, across: Descent, turns: int, far: bool
    ) -> list[Tensor]:
        """One collage step for each of the first `turns` turns of the picture."""
        maps, dtype = self.maps, inner[0].dtype
        sources = [(self._unit_weights if far else maps.weights, inner)]
        if not far and self.texture and maps.texture_weights is not None:
            sources.append(
                (
                    maps.texture_weights,
                    [
                        self.texture.means(down.inner, across.inner, turn, dtype)
                        for turn in range(4)
                    ],
                )
            )

        def spread(grid: Tensor, turn: int) -> Tensor:
            return (
                grid.rot90(turn, (1, 2))
                .to(dtype)
                .index_select(2, across.cell)
                .index_select(1, down.cell)
            )

        pieces = []
        for turn in range(turns):
            piece = spread(0 * maps.offsets if far else maps.offsets, turn)
            if self.detail and not far:
                piece += self.detail.means(
                    _outer(down, maps.copies), _outer(across, maps.copies), turn, dtype
                )
            for weights, domains in sources:
                for own in range(weights.shape[3]):
                    piece.addcmul_(spread(weights[..., own], turn), domains[(turn + own) % 4])
            pieces.append(piece)
        return pieces


def _outer(descent: Descent, copies: int) -> Axis:
    """The pieces in the coordinates of the level above."""
    inner = descent.inner
    origin = descent.cell.numpy().astype(object) * inner.unit
    return Axis(origin + inner.low, origin + inner.high, inner.unit * copies, inner.pitch)
