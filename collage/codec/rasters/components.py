"""A section's bands as principal components, which the model codes three at a time as if they were colours."""

import struct
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from collage.codec.fill import filled
from collage.codec.format.header import MAX_STEP_INDEX
from collage.codec.format.packing import damaged
from collage.codec.runtime.products import mixed, product

NEGLIGIBLE = 1 / 25  # a component whose RMS is below this many steps is left out
_HEAD = struct.Struct("<fHH")


def is_ordinary(samples: np.ndarray) -> np.ndarray:
    """Which samples the model can take. Beyond 1e36 lie only markers, whose squares would overflow."""
    return np.abs(samples) < 1e36 if samples.dtype.kind == "f" else np.ones(samples.shape, bool)


def centred(
    samples: np.ndarray, usable: np.ndarray, gains: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """float32 (band, height, width) in units, around zero and with the gaps filled; and (3, band) of `Frame.levels`."""
    planes, levels = np.zeros(samples.shape, np.float32), np.zeros((3, len(samples)), samples.dtype)
    for band, (own, valid) in enumerate(zip(samples, usable, strict=True)):
        if len(values := own.ravel() if valid.all() else own[valid]):
            levels[:, band] = (
                values.min(),
                np.mean(values[:: len(values) // 9973 + 1], dtype=float),
                values.max(),
            )
            with np.errstate(all="ignore"):
                exact = np.float32 if own.itemsize <= 2 else np.float64
                np.multiply(
                    np.subtract(own, levels[1, band], dtype=exact),
                    exact(gains[band] / unit),
                    planes[band],
                )
            if len(values) < own.size:
                planes[band] = filled(planes[band], valid)
    return planes, levels


@dataclass(frozen=True)
class Frame:
    """What leads from a section's planes back to its samples.

    step: in units. index: the same as the networks are told it.
    levels: (3, band), the least, the middle and the greatest sample. axes: int8 (component, band), of any length.
    """

    step: float
    index: int
    levels: np.ndarray
    axes: np.ndarray

    @classmethod
    def principal(cls, planes: np.ndarray, levels: np.ndarray) -> "Frame":
        """Along the principal axes of the edges, the strongest first. The step is yet to be set."""
        stride = max(round((planes[0].size / 2**15) ** 0.5), 1)
        down, across = (
            np.diff(planes[:, :, ::stride], axis=1)[:, ::stride],
            np.diff(planes[:, ::stride], axis=2),
        )
        edges = np.hstack(
            [part.reshape(len(planes), -1) for part in (down, across[..., ::stride])]
        ).astype(float)
        # Bits follow the logarithm of an edge's strength, so strong edges get less than their squared share.
        weighted = edges / (np.sqrt(np.square(edges).sum(0)) + 0.02)
        axes = (
            np.linalg.eigh(product(weighted, edges.T))[1].T[::-1]
            if edges.size
            else np.eye(len(planes))
        )
        axes = (
            axes
            * np.where(axes.sum(1, keepdims=True) < 0, -127, 127)
            / np.abs(axes).max(1, keepdims=True)
        )
        return cls(1.0, 0, levels, np.rint(axes).astype(np.int8))

    def at_step(self, step: float, planes: np.ndarray) -> "Frame":
        """With this step, and without the components that it would wipe out anyway."""
        index = int(np.clip(round(512 * (np.log2(step) + 7)), 0, MAX_STEP_INDEX))
        sparse = mixed(self._inverse, planes[:, ::2, ::3])
        strengths = np.maximum(
            np.sqrt(np.square(sparse).mean((1, 2))), np.abs(sparse).max((1, 2)) / 25
        )
        last = max(np.flatnonzero(strengths > NEGLIGIBLE * step), default=0)
        return replace(
            self, step=float(np.float32(step)), index=index, axes=self.axes[: last // 3 * 3 + 3]
        )

    @cached_property
    def matrix(self) -> np.ndarray:
        """float64 (band, component), with columns of length 1. Sums of squared bytes are exact, and so are roots."""
        axes = self.axes.astype(np.int64)
        return (axes / np.sqrt(np.maximum(np.square(axes).sum(1, keepdims=True), 1))).T

    @cached_property
    def _inverse(self) -> np.ndarray:
        # The rounded axes are nearly orthonormal, so three of Newton's steps from their transpose are enough.
        inverse = self.matrix.T
        for _ in range(3):
            inverse = 2 * inverse - product(product(inverse, self.matrix), inverse)
        return inverse.astype(np.float32)

    @property
    def triples(self) -> int:
        return -(-len(self.axes) // 3)

    def triple(self, number: int, planes: np.ndarray) -> np.ndarray:
        """float32 (3, height, width) in steps, from planes as `centred` gives them."""
        rows = self._inverse[3 * number : 3 * number + 3] / np.float32(self.step)
        return mixed(np.pad(rows, ((0, 3 - len(rows)), (0, 0))), planes)

    def bands(self, components: np.ndarray) -> np.ndarray:
        """float32, from components in steps to bands in steps."""
        return mixed(self.matrix.astype(np.float32), components[: len(self.axes)])

    def exact_band(self, band: int, components: list[np.ndarray]) -> np.ndarray:
        """As one of `bands` in float64, term by term, so that every machine rounds alike."""
        total = np.zeros(components[0].shape)
        for weight, component in zip(self.matrix[band], components, strict=False):
            total += weight * component
        return total

    def to_bytes(self) -> bytes:
        levels = self.levels.astype(self.levels.dtype.newbyteorder("<"))
        return (
            _HEAD.pack(self.step, self.index, len(self.axes))
            + levels.tobytes()
            + self.axes.tobytes()
        )

    @classmethod
    def from_bytes(cls, data: bytes, bands: int, dtype: str) -> "Frame":
        kind = np.dtype(dtype).newbyteorder("<")
        step, index, count = _HEAD.unpack_from(data.ljust(_HEAD.size))
        if len(data) != _HEAD.size + bands * (3 * kind.itemsize + count) or not (
            0 < count <= bands and step > 0
        ):
            raise damaged("section")
        levels = np.frombuffer(data, kind, 3 * bands, _HEAD.size).reshape(3, bands).astype(dtype)
        if index > MAX_STEP_INDEX or not (np.isfinite(step) and np.isfinite(levels).all()):
            raise damaged("section")
        return cls(
            step,
            index,
            levels,
            np.frombuffer(data[len(data) - count * bands :], np.int8).reshape(count, bands),
        )
