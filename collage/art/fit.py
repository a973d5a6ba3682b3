"""Finding a fractal's weights, in closed form or with the paper's hypernetwork.

Here an image is a square tensor (channel, side, side) with values from 0 to 1. It is divided into
a grid of `copies` × `copies` ranges, so its side must be a multiple of `copies`.
"""

from collections.abc import Mapping

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor

from collage.art.maps import TURNS, Maps, quarter_turns, whole_picture_domains
from collage.nn import CollageHead, NeuralCollage
from collage.nn.convmixer import ConvMixer
from collage.operator import contract, transforms
from collage.operator.auxiliary import resize
from collage.support.devices import own_random_numbers
from collage.training import Run, Schedule, Share, train

# The rotations of a symmetric or flat picture are alike, which would make least squares singular.
RIDGE = 1e-5
DECODING_TOLERANCE = 1e-4
TRAINING_TOLERANCE = 1e-3
MAX_OFFSET = 2.0  # An offset may have to take a copy from one end of −1..1 to the other.


def fit_closed_form(image: Tensor, copies: int, rotations: bool = True) -> Maps:
    """Fit a fractal to an image by least squares.

    Given the image, one collage step is linear in the weights. By the Collage Theorem, a step that
    nearly reproduces the image has a fixed point that is near the image too.

    Args:
        image: Shape (channel, side, side).
        copies: The number of ranges along each side.
        rotations: Whether the domains include the image's three other quarter turns.

    Returns:
        Contractive maps whose fixed point approximates the image.
    """
    domains = _shrunken_copies(image, copies, rotations)
    weights = contract(_least_squares(image, copies, domains))
    return Maps(weights, offsets_for(image, weights))


def fit_with_texture(image: Tensor, copies: int, texture: Tensor) -> tuple[Tensor, Tensor]:
    """Fit an image by least squares from its upright self and the four turns of a texture.

    Args:
        image: Shape (channel, side, side).
        copies: The number of ranges along each side.
        texture: Shape (channel, height, width).

    Returns:
        The contractive weights of the image, (channel, row, column, 1), and the weights of the
        texture, (channel, row, column, 4).
    """
    range_side = image.shape[1] // copies
    own_domain = _shrunken_copies(image, copies, rotations=False)
    texture_domains = quarter_turns(resize(texture, (range_side, range_side))).flatten(2)
    weights = _least_squares(image, copies, torch.cat([own_domain, texture_domains], dim=1))
    own_weights, texture_weights = weights.split([1, TURNS], dim=3)
    return contract(own_weights), texture_weights


def fit_hypernetwork(
    image: Tensor,
    copies: int,
    mixer: Mapping[str, int],
    schedule: Schedule,
    run: Run,
    rotations: bool = True,
) -> Maps:
    """Fit a fractal as the paper does, by training a ConvMixer on this one image.

    The network predicts the maps, and the loss is the squared error of their fixed point.

    Args:
        image: Shape (channel, side, side).
        copies: The number of ranges along each side.
        mixer: The ConvMixer's `width`, `blocks` and `kernel`.
        schedule: The optimiser's settings.
        run: The seed, device and checkpoint of the training.
        rotations: Whether the domains include the image's three other quarter turns.

    Returns:
        Contractive maps on the CPU, whose fixed point approximates the image.

    Raises:
        CollageError: If the training diverges.
    """
    range_side = image.shape[1] // copies
    target = (2 * image[None] - 1).to(run.device)  # The network works on values from −1 to 1.

    with own_random_numbers(run.device):
        torch.manual_seed(run.seed)
        layer = NeuralCollage(
            image.shape,
            range_side,
            hypernetwork=lambda head: _ChannelMixer(head, mixer),
            transforms=transforms(rotations=rotations, negation=True),
            learned_domains=0,
            max_offset=MAX_OFFSET,
        )
        _train_on_image(layer, target, schedule, run)
    with torch.no_grad():
        code = layer.encode(target)
    return _maps_from_prediction(code.weights[0].cpu(), code.offsets[0].cpu(), copies)


def _train_on_image(layer: NeuralCollage, target: Tensor, schedule: Schedule, run: Run) -> None:
    """Train `layer` in place to reproduce `target`, (1, channel, side, side), in −1..1."""

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        collage = layer.head.collage(layer.encode(target))
        decoded = collage.decode(tolerance=TRAINING_TOLERANCE, gradient="implicit").image
        error = F.mse_loss(decoded, target)
        psnr = -10 * torch.log10(error / 4 + 1e-12)  # The values span 2, whose square is 4.
        return {"loss": error, "psnr": psnr}

    train(layer, objective, schedule, run)


class _ChannelMixer(ConvMixer):
    """A ConvMixer whose last layer lists a range's outputs channel by channel.

    `forward` reorders them for the head. A plain ConvMixer would learn as well, but its outputs
    would get other initial weights, so the same seed would give a different picture.
    """

    def __init__(self, head: CollageHead, mixer: Mapping[str, int]) -> None:
        size = head.ranges.size
        super().__init__(head.channels, head.features_per_range, size, patch_size=size, **mixer)
        self.channels = head.channels
        self.domains = head.weights_per_map

    def forward(self, signals: Tensor) -> Tensor:
        """Return all logits, then all scales, and then the offsets, as `CollageHead` reads them."""
        by_channel = super().forward(signals).unflatten(2, (self.channels, -1))
        # Each channel has a logit for every domain, a scale for every domain, and one offset.
        logits, scales, offsets = by_channel.split([self.domains, self.domains, 1], dim=3)
        return torch.cat([logits.flatten(2), scales.flatten(2), offsets.flatten(2)], dim=2)


def fixed_point(maps: Maps, range_side: int) -> Tensor:
    """Decode a fractal to an image (channel, side, side) whose ranges are `range_side` px wide."""
    return maps.collage(range_side).decode(tolerance=DECODING_TOLERANCE).image[0]


def range_means(image: Tensor, copies: int) -> Tensor:
    """Return the mean of each range, with shape (channel, row, column)."""
    return _split_into_ranges(image, copies).mean(3)


def offsets_for(image: Tensor, weights: Tensor) -> Tensor:
    """Return the offsets that give each range of the fixed point the same mean as in the image.

    Args:
        image: Shape (channel, side, side).
        weights: Shape (channel, row, column, turn).

    Returns:
        Offsets of shape (channel, row, column).
    """
    mean_of_copies = weights.sum(3) * image.mean((1, 2), keepdim=True)
    return range_means(image, copies=weights.shape[1]) - mean_of_copies


def _split_into_ranges(image: Tensor, copies: int) -> Tensor:
    """Return the shape (channel, row, column, pixel)."""
    return rearrange(image, "c (i y) (j x) -> c i j (y x)", i=copies, j=copies)


def _shrunken_copies(image: Tensor, copies: int, rotations: bool) -> Tensor:
    """Return the whole image pooled to the size of a range, as (channel, turn, pixel)."""
    domains = whole_picture_domains(copies, image.shape[1] // copies, rotations=rotations)
    return domains.cells(image[None])[0]


def _least_squares(image: Tensor, copies: int, domains: Tensor) -> Tensor:
    """Return the weights (channel, row, column, domain) that best build each range.

    `domains` has the shape (channel, domain, pixel). Their means are left to the offsets.
    """
    _, count, pixels = domains.shape
    centred = (domains - domains.mean(2, keepdim=True)).double()
    gram = centred @ centred.mT + RIDGE * pixels * torch.eye(count)
    pseudo_inverse = torch.linalg.solve(gram, centred).mT
    return _split_into_ranges(image, copies) @ pseudo_inverse[:, None].to(image.dtype)


def _maps_from_prediction(weights: Tensor, offsets: Tensor, copies: int) -> Maps:
    """Convert the hypernetwork's weights (channel, range, domain) and offsets (channel, range)."""
    # `transforms` lists all the plain domains first, and then their negations in the same order.
    plain, negated = weights.unflatten(1, (copies, copies)).chunk(2, dim=3)
    weights = plain - negated
    offsets = offsets.unflatten(1, (copies, copies))
    # These offsets make the same maps act on values from 0 to 1, instead of from −1 to 1.
    offsets = (offsets + 1 - weights.sum(3)) / 2
    return Maps(weights, offsets)
