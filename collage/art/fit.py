"""Finding a fractal's weights, in closed form or with the paper's hypernetwork.

Images are square, (channel, copies·cell, copies·cell), in 0..1.
"""

from collections.abc import Mapping

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor

from collage.art.maps import Maps, whole_picture
from collage.nn.convmixer import ConvMixer
from collage.operator import Collage, ConstantTerm, contract, premultiply
from collage.support.devices import own_random_numbers
from collage.training import Run, Schedule, Share, train

RIDGE = (
    1e-5  # a symmetric or flat picture makes its rotations alike, and the normal equations singular
)
TOLERANCE = 1e-4


def cells(image: Tensor, copies: int) -> Tensor:
    """(channel, row, column, pixel)."""
    return rearrange(image, "c (i y) (j x) -> c i j (y x)", i=copies, j=copies)


def least_squares(image: Tensor, copies: int, domains: Tensor) -> Tensor:
    """Weights (channel, row, column, domain) that best build each range from `domains` (channel, domain, pixel).

    Given the image, one step is linear in the weights, and by the Collage Theorem a good step has a good fixed point.
    """
    domains = (domains - domains.mean(2, keepdim=True)).double()
    gram = domains @ domains.mT + RIDGE * domains.shape[2] * torch.eye(domains.shape[1])
    return cells(image, copies) @ torch.linalg.solve(gram, domains).mT[:, None].to(image.dtype)


def offsets_for(image: Tensor, weights: Tensor) -> Tensor:
    """The offsets (channel, row, column) with which every range of the fixed point has the image's mean there."""
    return cells(image, weights.shape[1]).mean(3) - weights.sum(3) * image.mean(
        (1, 2), keepdim=True
    )


def fit_closed_form(image: Tensor, copies: int, rotations: bool = True) -> Maps:
    domains = whole_picture(copies, image.shape[1] // copies, rotations=rotations).cells(
        image[None]
    )[0]
    weights = contract(least_squares(image, copies, domains))
    return Maps(weights, offsets_for(image, weights))


def fit_hypernetwork(
    image: Tensor,
    copies: int,
    mixer: Mapping[str, int],
    schedule: Schedule,
    run: Run,
    rotations: bool = True,
) -> Maps:
    """Train a ConvMixer on this one image, on the squared error of the fixed point itself."""
    channels, cell = len(image), image.shape[1] // copies
    domains = whole_picture(copies, cell, rotations=rotations, negation=True)
    target = (2 * image[None] - 1).to(run.device)

    def predict() -> tuple[Tensor, Tensor]:
        raw = rearrange(network(target).float(), "b k (c n) -> b c k n", c=channels)
        logits, scales, offsets = raw.split(domains.count, 3)
        return premultiply(logits, scales), 2 * offsets[..., 0].tanh()

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        weights, offsets = predict()
        collage = Collage(domains, weights, ConstantTerm(domains.ranges, offsets))
        error = F.mse_loss(collage.decode(tolerance=1e-3, gradient="implicit").image, target)
        return {"loss": error, "psnr": -10 * torch.log10(error / 4 + 1e-12)}

    with own_random_numbers(run.device):
        torch.manual_seed(run.seed)
        network = ConvMixer(channels, channels * (2 * domains.count + 1), cell, cell, **mixer)
        train(network, objective, schedule, run)
    with torch.no_grad():
        weights, offsets = (part[0].cpu().unflatten(1, (copies, copies)) for part in predict())
    plain, negated = weights.chunk(2, 3)
    # From −1..1 to 0..1.
    return Maps(plain - negated, (offsets + 1 - (plain - negated).sum(3)) / 2)


def fixed_point(maps: Maps, cell: int) -> Tensor:
    """(channel, copies·cell, copies·cell)."""
    return maps.collage(cell).decode(tolerance=TOLERANCE).image[0]


def emphasise(weights: Tensor, floor: float, limit: float) -> Tensor:
    """Give each range one clear copy: its best turn, in all channels alike, between `floor` and `limit`.

    A plain fit blends the turns and leaves smooth regions blank. A floor of 0 keeps it; by 0.25 it is gone.
    """
    strength, turn = weights.mean(0).max(2)
    single = F.one_hot(turn, weights.shape[3]) * strength.clamp(floor, max(floor, limit))[..., None]
    return torch.lerp(weights, single.expand_as(weights), min(4 * floor, 1.0))
