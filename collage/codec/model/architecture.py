"""A codec model's sizes, and the names and shapes of its tensors.

`collage.codec.network` has a diagram of how the parts fit together.
"""

from dataclasses import dataclass
from typing import NamedTuple

from collage.codec.model import domains, tables
from collage.codec.model.domains import RANGE
from collage.codec.model.layout import COARSE, FINE, Level

# The context model.
GRADIENTS = 8 * 3  # its first inputs: a cell's DC differences to eight neighbours, in three planes
MESSAGE = 32  # the numbers that a fine cell sends to its neighbours
CONTEXT_CELLS = 5  # a cell reads its own message and those of four neighbours

# The latent refiner.
REFINER_GAIN = 1 / 8  # a fixed factor on its corrections

# The post-filter. Its inputs beside the planes are called hints.
FILTER_BLOCKS = 3
RANGES_PER_CELL = (FINE.size // RANGE) ** 2
HINTED_COEFFICIENTS = 63  # the magnitudes of this many fine coefficients are among the hints
MAX_HINTED_MAGNITUDE = 2
MAGNIFIER_HINTS = 2  # the step's coarseness, and the octave
MIN_PEAK = 0.01  # the least peak by which a residual block scales its activations to bytes
# Fixed factors on the outputs of three of its layers.
EDGE_GAIN = 6
MERGE_GAIN = 2
OUTPUT_GAIN = 1 / 4

Shapes = dict[str, tuple[int, ...]]


class Widths(NamedTuple):
    """The numbers of features in the networks of one level."""

    context: int
    message: int
    refiner: int


@dataclass(frozen=True)
class Architecture:
    """The settings that a model file stores beside its tensors.

    Attributes:
        context_width: The features of the fine level's context model.
        filter_width: The features of the post-filter.
        refiner_width: The features of the fine level's latent refiner.
        magnifier_width: The features of the magnifier, or 0 for a model without one.
        self_reference: Whether the post-filter and the magnifier add the collage's domains.
    """

    context_width: int
    filter_width: int
    refiner_width: int
    magnifier_width: int = 0
    self_reference: bool = True

    @property
    def conditions(self) -> int:
        """How many of the values in `Steps.conditions` the networks take."""
        return 4

    @property
    def hints(self) -> int:
        """The number of the post-filter's inputs for each fine cell."""
        return MESSAGE + HINTED_COEFFICIENTS + self.conditions

    def widths(self, level: Level) -> Widths:
        """The widths of a level's networks. Those of the coarse level are narrower."""
        if level is FINE:
            return Widths(self.context_width, MESSAGE, self.refiner_width)
        return Widths(3 * self.context_width // 4, 3 * MESSAGE // 4, self.refiner_width // 2)

    def shapes(self) -> Shapes:
        """The shape of every tensor in the model's file, by name."""
        shapes: Shapes = {"tables.counts": (tables.COUNT, tables.BINS)}
        for level in (FINE, COARSE):
            shapes |= _prefixed(f"{level.name}.transform", _transform_shapes(level))
            shapes |= _prefixed(f"{level.name}.refiner", self._refiner_shapes(level))
            shapes |= _prefixed(f"{level.name}.context", self._context_shapes(level))
        shapes |= _prefixed("post_filter", self._filter_shapes(self.filter_width, self.hints))
        if self.magnifier_width:
            magnifier = self._filter_shapes(self.magnifier_width, MAGNIFIER_HINTS)
            shapes |= _prefixed("magnifier", magnifier)
        return shapes

    def _refiner_shapes(self, level: Level) -> Shapes:
        width = self.widths(level).refiner
        shapes = layer_shapes("embed", width, level.count + self.conditions)
        shapes |= layer_shapes("conv", width, width, 3, 3)
        shapes |= layer_shapes("out", 2 * level.count, width)
        return shapes

    def _context_shapes(self, level: Level) -> Shapes:
        widths = self.widths(level)
        shapes = layer_shapes("embed", widths.context, GRADIENTS + self.conditions)
        shapes |= layer_shapes("first_message", widths.message, widths.context)
        for number in range(2 * len(level.groups)):
            group = number // 2
            has_means = group < level.groups_with_means
            layers = _pass_shapes(widths, level.groups[group], has_means)
            shapes |= _prefixed(f"passes.{number}", layers)
        return shapes

    def _filter_shapes(self, width: int, hints: int) -> Shapes:
        shapes: Shapes = {
            "edges.weight": (width, 3, 2 * RANGE, 2 * RANGE),
            "out.weight": (3 * RANGE**2, width, 2, 2),
        }
        shapes |= layer_shapes("merge", width, 2 * width, 1, 1)
        shapes |= layer_shapes("hints", RANGES_PER_CELL * width, hints)
        for block in range(FILTER_BLOCKS):
            shapes |= layer_shapes(f"blocks.{block}.first", width, width, 2, 2)
            shapes |= layer_shapes(f"blocks.{block}.second", width, width, 2, 2)
            shapes[f"blocks.{block}.peaks"] = (3, width)
        shapes |= layer_shapes("offsets", width, width, 1, 1)
        shapes |= layer_shapes("gates", width, width, 1, 1)
        if self.self_reference:
            shapes |= layer_shapes("weights", domains.COUNT, width, 1, 1)
        return shapes


def layer_shapes(name: str, outputs: int, *rest: int) -> Shapes:
    """The shapes of a layer's weight, which is (outputs, *rest), and of its bias."""
    return {f"{name}.weight": (outputs, *rest), f"{name}.bias": (outputs,)}


def _transform_shapes(level: Level) -> Shapes:
    patches = (3, level.size**2, (2 * level.size) ** 2)  # (channel, patch, pixel)
    return {"analysis": patches, "synthesis": patches}


def _pass_shapes(widths: Widths, coefficients: int, has_means: bool) -> Shapes:
    shapes = layer_shapes("context_prediction", widths.context, CONTEXT_CELLS * widths.message)
    shapes |= layer_shapes("hidden", widths.context, widths.context)
    shapes |= layer_shapes("indexes", coefficients, widths.context)
    message_inputs = widths.context + coefficients
    if has_means:
        shapes |= layer_shapes("means", coefficients, widths.context)
        message_inputs += coefficients
    shapes |= layer_shapes("message", widths.message, message_inputs)
    return shapes


def _prefixed(prefix: str, shapes: Shapes) -> Shapes:
    return {f"{prefix}.{name}": shape for name, shape in shapes.items()}
