"""The content of a codec model's file, checked and ready for use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from collage.codec.model import tables
from collage.codec.model.architecture import Architecture
from collage.support.errors import CollageError

if TYPE_CHECKING:
    from torch import nn

VERSION = 2  # of the model files that are written
COUNTS = "tables.counts"  # the only tensor of integers

Tensors = Mapping[str, np.ndarray]


class Layer(NamedTuple):
    """The tensors of a linear or convolutional layer, in torch's shapes."""

    weight: np.ndarray
    bias: np.ndarray


def layer_of(tensors: Tensors, name: str) -> Layer:
    """The weight and the bias of the layer with this name."""
    return Layer(tensors[f"{name}.weight"], tensors[f"{name}.bias"])


def part_of(tensors: Tensors, part: str) -> Tensors:
    """The tensors of one part of a model, such as "post_filter", without that prefix."""
    prefix = f"{part}."
    return {
        name.removeprefix(prefix): tensor
        for name, tensor in tensors.items()
        if name.startswith(prefix)
    }


def widened(stored: Tensors) -> dict[str, np.ndarray]:
    """A file's tensors in the types that are computed with: float32, and int64 for the counts."""
    return {
        name: tensor.astype(np.int64 if name == COUNTS else np.float32)
        for name, tensor in stored.items()
    }


@dataclass(frozen=True, eq=False)
class ModelFile:
    """A codec model as plain data, from which both the runtime and the torch network are built.

    Attributes:
        identity: The bytes by which a .clg file names this model.
        architecture: Its sizes.
        tensors: Its tensors by name, as `widened` gives them.
        build_network: Makes its untrained torch network, if that is not a plain `CodecModel`.
    """

    identity: bytes
    architecture: Architecture
    tensors: Tensors = field(repr=False)
    build_network: "Callable[[Architecture], nn.Module] | None" = None

    def check(self, path: Path) -> None:
        """Check the tensors that were read from `path`.

        Raises:
            ValueError: If their names or shapes are not those of the architecture.
            CollageError: If the probabilities of a table do not sum to 1.
        """
        shapes = {name: tensor.shape for name, tensor in self.tensors.items()}
        if shapes != self.architecture.shapes():
            raise ValueError("the tensors do not fit the architecture")
        counts = self.tensors[COUNTS]
        totals = (counts + 1) @ tables.BIN_SIZES
        if counts.min() < 0 or (totals != tables.PRECISION).any():
            raise CollageError(f"{path}: the model's probability tables are damaged")
