"""A module that turns any network's output into a collage."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.operator import (
    CellDomains,
    Collage,
    ConstantTerm,
    LearnedDomains,
    Ranges,
    Transform,
    premultiply,
)
from collage.operator.collage import Gradient, at_least_float32
from collage.operator.sizes import MAX_AXES, Scale, SizeLike
from collage.support.checks import check_range
from collage.support.errors import CollageError


class Code(NamedTuple):
    """The numbers that define a batch of collages.

    Attributes:
        weights: The paper's γ·a, of shape (batch, channel or 1, range, domain). The
            self-referring domains come first, and then the learned ones.
        offsets: Shape (batch, channel, range).
    """

    weights: Tensor
    offsets: Tensor


class CollageHead(nn.Module):
    """The last layer of a model whose output is the fixed point of a collage.

    It takes `features` unbounded numbers for each signal, and gives the signal at any whole
    magnification. Its only parameters are the learned domains.

    Example:
        >>> head = CollageHead(shape=(1, 28, 28), range_size=7)
        >>> decoder = nn.Sequential(nn.Linear(10, head.features), head)
        >>> decoder(torch.randn(5, 10)).shape
        torch.Size([5, 1, 28, 28])

    Args:
        shape: The (channels, *size) of one signal. The size has one to three axes.
        range_size: The size of a range, which must divide the signal's. Here and below, one
            number stands for the same side along every axis.
        domain_size: The size of the self-referring domains. By default the whole signal is the
            only one, as in the paper.
        domain_stride: The distance between those domains. By default it is their size.
        transforms: The rotated, mirrored and negated copies of those domains, as
            `collage.operator.transforms` lists them.
        overlap: The pixels by which each range fades into its neighbours, to remove the seams.
        learned_domains: The number of trainable patches for each channel.
        gain: A factor on the learned domains, which lets them grow large quickly.
        shared_maps: Whether all channels share their weights.
        self_reference: If false, only the offsets and the learned domains are left.
        max_offset: A bound on the magnitude of the offsets. By default they are unbounded.
        steps: The number of steps towards the fixed point.
        tolerance: If given, evaluation mode iterates until no value changes by more than this,
            and only training mode takes `steps`. Leave it out to compile or export the module.
        gradient: "unrolled" or "implicit", as in `Collage.decode`.

    Attributes:
        ranges: The ranges.
        domains: The self-referring domains.
        learned: The learned domains.
        features_per_range: The length of the vector that a network must give for each range.
        features: The total over all ranges.

    Raises:
        CollageError: If the sizes do not fit each other.
    """

    def __init__(
        self,
        shape: Sequence[int] = (3, 32, 32),
        range_size: SizeLike = 4,
        *,
        domain_size: SizeLike | None = None,
        domain_stride: SizeLike | None = None,
        transforms: tuple[Transform, ...] = (Transform(),),
        overlap: int = 0,
        learned_domains: int = 4,
        gain: float = 30.0,
        shared_maps: bool = False,
        self_reference: bool = True,
        max_offset: float | None = None,
        steps: int = 8,
        tolerance: float | None = None,
        gradient: Gradient = "unrolled",
    ) -> None:
        super().__init__()
        if not isinstance(shape, Sequence) or not 2 <= len(shape) <= 1 + MAX_AXES:
            raise CollageError(
                f"shape must be (channels, *size) with 1 to {MAX_AXES} axes of size, not {shape!r}"
            )
        check_range("the number of channels", shape[0], 1, math.inf, whole=True)
        check_range("learned_domains", learned_domains, 0, math.inf, whole=True)
        check_range("steps", steps, 1, math.inf, whole=True)

        self.shape = tuple(shape)
        self.channels = shape[0]
        self.ranges = Ranges(shape[1:], range_size, overlap)
        self.domains = CellDomains(self.ranges, domain_size, domain_stride, transforms)
        self.learned = LearnedDomains(learned_domains, self.channels, self.ranges.patch, gain)
        self.max_offset = max_offset
        self.steps = steps
        self.tolerance = tolerance
        self.gradient = gradient

        self.self_referring_domains = self.domains.count if self_reference else 0
        # A "map" is one set of weights: each channel has its own, unless all share one.
        self.maps = 1 if shared_maps else self.channels
        self.weights_per_map = self.self_referring_domains + learned_domains
        # Each weight is made of a logit and a scale, and each channel has an offset.
        self.features_per_range = 2 * self.maps * self.weights_per_map + self.channels
        self.features = self.ranges.count * self.features_per_range

    def forward(self, outputs: Tensor, scale: Scale = 1) -> Tensor:
        """Return the signals, (batch, channel, *size), that a network's outputs stand for.

        Args:
            outputs: As for `code`.
            scale: The magnification: a whole number, or one for each axis.
        """
        return self.decode(self.code(outputs), scale)

    def code(self, outputs: Tensor) -> Code:
        """Bound a network's outputs, so that they define contractions.

        Args:
            outputs: Unbounded values in one of three shapes: (batch, features) from a linear
                layer, (batch, range, features_per_range) from a model of tokens, or
                (batch, features_per_range, *ranges.grid) from a convolution. A range's vector
                holds its logits, then its scales, and then its offsets. If the shape fits both
                tokens and a convolution, it is read as tokens.

        Raises:
            CollageError: If `outputs` has none of these shapes.
        """
        by_range = at_least_float32(self._by_range(outputs))
        weight_count = self.maps * self.weights_per_map
        logits, scales, offsets = by_range.split([weight_count, weight_count, self.channels], dim=2)
        weights = premultiply(self._by_map(logits), self._by_map(scales))
        return Code(weights, self.bound_offsets(offsets).mT)

    def bound_offsets(self, offsets: Tensor) -> Tensor:
        """Keep offsets within `max_offset`. A subclass may choose another curve."""
        if self.max_offset is None:
            return offsets
        return self.max_offset * offsets.tanh()

    def collage(self, code: Code) -> Collage:
        """Return the `Collage` that a code defines, for access to its `step`, `solve` and so on.

        Raises:
            CollageError: If the code is not that of a contraction. This is not checked while the
                module is being trained, since the check would synchronise with a GPU at every step.
        """
        # The weights of the signal's own (self-referring) domains come before the learned ones.
        own_weights, learned_weights = code.weights.tensor_split(
            [self.self_referring_domains], dim=3
        )
        if self.self_referring_domains == 0:
            # The operator still has its domains, with weights of zero.
            own_weights = F.pad(own_weights, (0, self.domains.count))
        patches = at_least_float32(self.learned())
        constant = ConstantTerm(self.ranges, code.offsets, learned_weights, patches)
        is_being_trained = self.training and torch.is_grad_enabled()
        return Collage(self.domains, own_weights, constant, check=not is_being_trained)

    def decode(self, code: Code, scale: Scale = 1) -> Tensor:
        """Iterate a code's collages, and return the signals, (batch, channel, *size).

        Args:
            code: The code, as `code` gives it.
            scale: The magnification: a whole number, or one for each axis.
        """
        collage = self.collage(code)
        if self.training or self.tolerance is None:
            return collage.decode(scale, steps=self.steps, gradient=self.gradient).image
        return collage.decode(scale, tolerance=self.tolerance, gradient=self.gradient).image

    def extra_repr(self) -> str:
        return (
            f"shape={self.shape}, ranges={self.ranges.count}, "
            f"domains={self.weights_per_map}, features={self.features}"
        )

    def _by_range(self, outputs: Tensor) -> Tensor:
        """Bring any accepted shape of outputs to (batch, range, features_per_range)."""
        flat = (self.features,)
        tokens = (self.ranges.count, self.features_per_range)
        feature_maps = (self.features_per_range, *self.ranges.grid)
        given = tuple(outputs.shape[1:])
        if given == flat:
            return outputs.unflatten(1, tokens)
        if given == tokens:
            return outputs
        if given == feature_maps:
            return outputs.flatten(2).mT
        raise CollageError(
            f"after the batch axis, the network's outputs must be of shape {flat}, {tokens} or "
            f"{feature_maps}, not {given}"
        )

    def _by_map(self, values: Tensor) -> Tensor:
        """Reshape (batch, range, map and domain) to (batch, map, range, domain)."""
        return values.unflatten(2, (self.maps, self.weights_per_map)).transpose(1, 2)
