"""The tensors of a version 1 model file, and their conversion to the current names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from collage.codec.model.architecture import (
    MERGE_GAIN,
    MESSAGE,
    RANGES_PER_CELL,
    Architecture,
    Shapes,
    Widths,
    layer_shapes,
)
from collage.codec.model.domains import RANGE
from collage.codec.model.layout import COARSE, FINE, Level
from collage.codec.model.model_file import Tensors

# The post-filter.
DOMAINS = 19  # of a range
LIPSCHITZ = 0.9  # the largest sum of the magnitudes of a range's weights
FILTER_BLOCKS = 2
# Fixed factors on the outputs of its layers.
EDGE_GAIN = 4
WEIGHT_GAIN = 1 / 8
CORRECTION_GAIN = 1 / 32

_PATCH_CORRECTION_GAIN = 0.03
# The patches are converted separately. Of the tables, only the counts are needed.
_NOT_RENAMED = re.compile(r"\w+_domains\.|tables\.s")
# For each word between the dots of a stored name, the current one.
_CURRENT_WORDS = {
    "fine_advisor": "fine.refiner",
    "coarse_advisor": "coarse.refiner",
    "read": "embed",
    "look": "conv",
    "advise": "out",
    "fine_context": "fine.context",
    "coarse_context": "coarse.context",
    "begin": "embed",
    "greet": "first_message",
    "steps": "passes",
    "listen": "context_prediction",
    "think": "hidden",
    "predict": "indexes",
    "tell": "message",
    "weaver": "post_filter",
}


@dataclass(frozen=True)
class EarlyArchitecture(Architecture):
    """The sizes of a version 1 model. It never has a magnifier."""

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Read the widths in a file's metadata."""
        return cls(
            context_width=config["context_width"],
            filter_width=config["weaver_width"],
            refiner_width=config["advisor_width"],
        )

    @property
    def conditions(self) -> int:
        return 1

    def widths(self, level: Level) -> Widths:
        if level is FINE:
            return super().widths(level)
        return Widths(self.context_width // 2, MESSAGE // 2, self.refiner_width // 2)

    def _filter_shapes(self, width: int, hints: int) -> Shapes:
        chroma_width = width // 4
        shapes: Shapes = {
            "edges.weight": (width, 1, 2 * RANGE, 2 * RANGE),
            "tints.weight": (chroma_width, 2, 2 * RANGE, 2 * RANGE),
        }
        shapes |= layer_shapes("merge", width, 2 * width + chroma_width, 1, 1)
        shapes |= layer_shapes("hints", RANGES_PER_CELL * width, hints)
        for block in range(FILTER_BLOCKS):
            shapes |= layer_shapes(f"blocks.{block}", width, width, 3, 3)
        shapes |= layer_shapes("out", DOMAINS + 3 * RANGE**2, width, 1, 1)
        return shapes


def converted(stored: Tensors) -> dict[str, np.ndarray]:
    """The tensors of a version 1 file, in the names and shapes of `EarlyArchitecture.shapes`."""
    tensors = {
        _current_name(name): tensor
        for name, tensor in stored.items()
        if not _NOT_RENAMED.match(name)
    }
    _split_heads(tensors)
    # The gain was applied to this layer's weights alone, and is now applied to its whole output.
    tensors["post_filter.merge.bias"] = tensors["post_filter.merge.bias"] / MERGE_GAIN
    return tensors | _patches(stored)


def _current_name(name: str) -> str:
    return ".".join(_CURRENT_WORDS.get(word, word) for word in name.split("."))


def _split_heads(tensors: dict[str, np.ndarray]) -> None:
    """In a pass with means, one stored layer gives first the indexes and then the means."""
    for level in (FINE, COARSE):
        for number in range(2 * level.groups_with_means):
            prefix = f"{level.name}.context.passes.{number}"
            for part in ("weight", "bias"):
                indexes, means = np.split(tensors[f"{prefix}.indexes.{part}"], 2)
                tensors[f"{prefix}.indexes.{part}"] = indexes
                tensors[f"{prefix}.means.{part}"] = means


def _patches(stored: Tensors) -> dict[str, np.ndarray]:
    """The file has fixed patches that all channels share, and corrections to the fine AC ones."""
    patches = {}
    directions = ("analysis", "synthesis")
    for direction, corrections in zip(directions, stored["fine_domains.corrections"], strict=True):
        for level in (FINE, COARSE):
            shared = stored[f"{level.name}_domains.{direction}"].reshape(1, level.size**2, -1)
            patches[f"{level.name}.transform.{direction}"] = shared.repeat(3, axis=0)
        corrections = corrections.reshape(3, FINE.size**2 - 1, -1)
        without_means = corrections - corrections.mean(2, keepdims=True)
        patches[f"fine.transform.{direction}"][:, 1:] += _PATCH_CORRECTION_GAIN * without_means
    return patches
