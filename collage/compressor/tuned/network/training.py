"""Training the tuned compressor.

The domains, the codebooks, the widths and the partition each have a closed form, given the others,
so `fit_code` alternates between them. Only the attention needs gradients.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.compressor.network import CHANNELS, to_signed
from collage.compressor.tuned.network.codebooks import lloyd
from collage.compressor.tuned.network.level import Level, range_vectors
from collage.compressor.tuned.network.model import Code, Network, find_slope
from collage.operator import Quadtree, Ranges
from collage.support.devices import upload
from collage.training import Run, Schedule, Share, train

ROUNDS = 3
MAX_TILES = 8000  # the most tiles that `fit_code` uses
MAX_SAMPLES = 12_000  # the most ranges that one level is fitted to
MIN_SAMPLES_PER_DOMAIN = 4
PROBE_TILES = 600  # the number of tiles on which the rate is measured
TILES_AT_ONCE = 200
SLOPE_BISECTIONS = 10

MAX_WIDTH = 8
SPARE_COMPONENTS = 8  # the randomised SVD is accurate only if it seeks more than are needed
UNUSED_ENTRY = 1e9  # fills up a narrow codebook; no weight is this large

UNROLLED_STEPS = 2
MIN_ERROR = 1e-9  # keeps the gain in dB finite on flat tiles


@dataclass(frozen=True)
class Design:
    """The choices that are not learned.

    Attributes:
        range_size: The side of the largest ranges.
        depth: How often a range may be split in four.
        learned_domains: The most domains that a level may have.
        bit_widths: Whether each weight has its own width, or all of a level share one.
    """

    range_size: int
    depth: int
    learned_domains: int
    bit_widths: bool


class Candidates:
    """The principal components of one level's ranges, each with a codebook of every width.

    Args:
        samples: The ranges to fit, of shape (range, pixel × channel), with the channels fastest.
        count: The most components to find.

    Attributes:
        mean: The mean colour, of shape (3,).
        domains: The components, of shape (domain, pixel × channel).
        codebooks: Shape (width, domain, entry). Row 0 holds those of 1 bit.
        errors: The mean squared error of each weight at each width from 0, (width, domain).
    """

    def __init__(self, samples: Tensor, count: int) -> None:
        mean_range = samples.mean(0).view(-1, CHANNELS)  # (pixel, channel)
        self.mean = mean_range.mean(0)
        pixel_count = len(mean_range)
        centred = samples - self.mean.repeat(pixel_count)
        rank = min(count + SPARE_COMPONENTS, *centred.shape)
        _, _, components = torch.svd_lowrank(centred, rank)
        self.domains = components.T[:count]

        weights = (self.domains @ centred.T).sort().values.contiguous()
        codebooks = []
        errors = [weights.square().mean(1)]
        for width in range(1, MAX_WIDTH + 1):
            codebook, error = lloyd(weights, width)
            codebooks.append(F.pad(codebook, (0, 2**MAX_WIDTH - 2**width), value=UNUSED_ENTRY))
            errors.append(error)
        self.codebooks = torch.stack(codebooks)
        self.errors = torch.stack(errors)

    def best_widths(self, slope: float, individual: bool) -> Tensor:
        """Return the widths, (domain,), with the least error + slope × bits.

        A domain that is not worth its bits gets 0. Unless `individual`, all others get the same.
        """
        costs = self.errors + slope * torch.arange(MAX_WIDTH + 1)[:, None]
        if individual:
            return costs.argmin(0)

        # At each shared width, a domain is either kept or dropped, whichever costs less.
        cost_if_dropped = costs[0]
        total_by_width = costs.minimum(cost_if_dropped).sum(1)
        shared_width = total_by_width.argmin()
        return torch.where(costs[shared_width] < cost_if_dropped, shared_width, 0)

    def copy_into(self, level: Level, widths: Tensor) -> None:
        """Give a level the domains whose width is not 0, and their codebooks of that width."""
        used = widths.nonzero()[:, 0]
        entries = level.codebooks.shape[1]
        level.mean.copy_(self.mean)
        level.domains.copy_(self.domains[used].view_as(level.domains))
        rows = widths[used] - 1  # there is no codebook for a width of 0
        level.codebooks.copy_(self.codebooks[rows, used, :entries])


def fit_code(crops: Tensor, bpp: float, design: Design) -> Network:
    """Fit a model without attention. It draws on torch's global random numbers.

    Each round fits domains and codebooks to the ranges that each level has to code. It then picks
    the widths that meet the rate, and partitions the tiles anew.

    Args:
        crops: The training data, uint8 of shape (count, side, side, 3).
        bpp: The rate to aim for, in bits per pixel.
        design: The choices that are not learned.
    """
    drawn = torch.randperm(len(crops))[:MAX_TILES]
    tiles = to_signed(crops[drawn])
    levels = Quadtree.halvings(tiles.shape[2], design.range_size, design.depth)
    rounds = ROUNDS if design.depth > 0 else 1  # one level has only one partition

    tree: Quadtree | None = None
    for _ in range(rounds):
        candidates = []
        for depth, ranges in enumerate(levels):
            leaves = None if tree is None else tree.leaves(depth)
            samples = _draw_samples(tiles, ranges, leaves, design)
            candidates.append(Candidates(samples, design.learned_domains))

        model = _model_for_rate(candidates, tiles[:PROBE_TILES], bpp, design)
        _, errors = model.quantise_in_batches(tiles.split(TILES_AT_ONCE))
        tree = model.partition(errors, model.slope)
    return model


def _draw_samples(tiles: Tensor, ranges: Ranges, leaves: Tensor | None, design: Design) -> Tensor:
    """Draw from a level's leaves, or from all its ranges if the leaves are unknown or too few."""
    vectors = range_vectors(tiles, ranges).flatten(0, 1)
    if leaves is not None and leaves.sum() >= MIN_SAMPLES_PER_DOMAIN * design.learned_domains:
        eligible = leaves.flatten().nonzero()[:, 0]
    else:
        eligible = torch.arange(len(vectors))
    drawn = torch.randperm(len(eligible))[:MAX_SAMPLES]
    return vectors[eligible[drawn]]


def _model_for_rate(
    candidates: Sequence[Candidates], probes: Tensor, bpp: float, design: Design
) -> Network:
    """Return the model of the least slope that codes the tiles `probes` within `bpp`."""
    tile_size = probes.shape[2]

    def model_at(slope: float) -> Network:
        widths = [level.best_widths(slope, design.bit_widths) for level in candidates]
        model = Network(
            tile_size=tile_size,
            range_size=design.range_size,
            bpp=bpp,
            slope=slope,
            widths=[row[row > 0].tolist() for row in widths],
        )
        for depth, level in enumerate(model.levels):
            candidates[depth].copy_into(level, widths[depth])
        return model

    def bits_at(slope: float) -> int:
        model = model_at(slope)
        _, errors = model(probes)
        return model.bits(model.partition(errors, slope))

    budget = bpp * len(probes) * tile_size**2
    return model_at(find_slope(bits_at, budget, SLOPE_BISECTIONS))


def train_attention(
    base: Network, width: int, crops: Tensor, schedule: Schedule, run: Run
) -> tuple[Network, float]:
    """Add self-reference to a fitted model, and train it on the mean squared error.

    Args:
        base: The model, as `fit_code` gives it. It is not changed.
        width: The hidden channels of the attention's networks.
        crops: The training data, uint8 of shape (count, side, side, 3).
        schedule: How to optimise.
        run: Where to train.

    Returns:
        A model that writes the same bytes and decodes them better, and the seconds spent.
    """
    torch.manual_seed(run.seed)
    model = base.with_attention(width)
    if all(attention is None for attention in model.attention):
        return model, 0.0

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        indices = torch.randint(len(crops), (share.count,))
        tiles = to_signed(upload(crops[share(indices)], run.device))
        symbols, errors = model(tiles)
        tree = model.partition(errors, model.slope)
        collage, coarse = model.collage(Code(tree, symbols))
        decoded = collage.decode(steps=UNROLLED_STEPS, start=coarse).image

        error = F.mse_loss(decoded, tiles) + MIN_ERROR
        coarse_error = F.mse_loss(coarse, tiles) + MIN_ERROR
        return {"loss": error, "db_gained": 10 / math.log(10) * (coarse_error / error).log()}

    seconds = train(model, objective, schedule, run, bfloat16=())  # float32 on every device
    return model, seconds
