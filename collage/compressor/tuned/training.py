"""Training the tuned compressor. Its code has closed forms, which are taken in turns; its attention needs gradients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.compressor.network import to_signed
from collage.compressor.tuned.network import MAX_WIDTH, Code, Network, cells, nearest, slope_for
from collage.operator import Quadtree, Ranges
from collage.support.devices import upload
from collage.training import Run, Schedule, Share, train

ROUNDS = 3
MAX_TILES, MAX_CELLS, PROBES = (
    8000,
    12_000,
    600,
)  # to fit on, of one level, and to measure a rate on
LLOYD_STEPS = 20
BEYOND = 1e9  # no weight is this large


@dataclass(frozen=True)
class Design:
    """depth: how often a range may be halved. learned_domains: the most of a level.

    bit_widths: whether each weight has its own width, or all of a level share one.
    """

    range_size: int
    depth: int
    learned_domains: int
    bit_widths: bool


def lloyd(values: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """For each sorted row of `values`, a codebook of 2^width entries and its mean squared error (Lloyd, 1982)."""
    count, entries = values.shape[1], 2**width
    sums = F.pad(values.double().cumsum(1), (1, 0))
    # The best entries lie as densely as the cube root of the data's density, and the gaps give that.
    marks = values[:, torch.linspace(0, count - 1, 65).round().long()].double()
    mass = F.pad((marks.diff() + 1e-9).pow(2 / 3).cumsum(1), (1, 0))
    wanted = mass[:, -1:] * (torch.arange(entries) + 0.5) / entries
    above = torch.searchsorted(mass, wanted)
    share = (wanted - mass.gather(1, above - 1)) / mass.diff().gather(1, above - 1)
    book = marks.gather(1, above - 1).lerp(marks.gather(1, above), share).float()
    for _ in range(LLOYD_STEPS):
        edges = F.pad(
            F.pad(torch.searchsorted(values, (book[:, 1:] + book[:, :-1]) / 2), (1, 0)),
            (0, 1),
            value=count,
        )
        book = (
            torch.where(edges.diff() > 0, sums.gather(1, edges).diff() / edges.diff(), book)
            .float()
            .sort()
            .values
        )
    return book, (values - book.gather(1, nearest(book, values))).square().mean(1)


class Statistics:
    """The principal components of one level's cells, (cell, sample), and their codebooks at every width."""

    def __init__(self, samples: Tensor, most: int) -> None:
        self.mean = samples.mean(0).view(-1, 3).mean(0)
        centred = samples - self.mean.repeat(samples.shape[1] // 3)
        self.domains = torch.svd_lowrank(centred, min(most + 8, *centred.shape))[2].T[:most]
        weights = (self.domains @ centred.T).sort().values.contiguous()
        books, errors = zip(
            *(lloyd(weights, width) for width in range(1, MAX_WIDTH + 1)), strict=True
        )
        self.codebooks = torch.stack(
            [F.pad(book, (0, 2**MAX_WIDTH - book.shape[1]), value=BEYOND) for book in books]
        )
        self.errors = torch.stack([weights.square().mean(1), *errors])

    def widths(self, slope: float, own: bool) -> Tensor:
        """The widths with the least error + slope × bits, 0 for a domain that is not worth any."""
        costs = self.errors + slope * torch.arange(MAX_WIDTH + 1)[:, None]
        if own:
            return costs.argmin(0)
        width = costs.minimum(costs[:1]).sum(1).argmin()
        return width * (costs[width] < costs[0])


def _network(
    build: Callable[..., Network], statistics: list[Statistics], own_widths: bool, slope: float
) -> Network:
    widths = [level.widths(slope, own_widths) for level in statistics]
    model = build(slope=slope, widths=[row[row > 0].tolist() for row in widths])
    for level, source, row in zip(model.levels, statistics, widths, strict=True):
        (used,) = row.nonzero(as_tuple=True)
        level.mean.copy_(source.mean)
        level.domains.copy_(source.domains[used].view_as(level.domains))
        level.codebooks.copy_(source.codebooks[row[used] - 1, used, : level.codebooks.shape[1]])
    return model


def _samples(tiles: Tensor, ranges: Ranges, leaves: Tensor | None, least: int) -> Tensor:
    """The cells that a level has to code, or all of them while those are unknown or too few to learn from."""
    every = cells(tiles, ranges).flatten(0, 1)
    chosen = (
        leaves.flatten().nonzero()[:, 0]
        if leaves is not None and leaves.sum() >= least
        else torch.arange(len(every))
    )
    return every[chosen[torch.randperm(len(chosen))[:MAX_CELLS]]]


def fit_code(crops: Tensor, bpp: float, design: Design) -> Network:
    """Fit domains and codebooks to each level's leaves, then widths and the partition to those, and so on.

    crops: uint8 (count, side, side, 3). The model has no attention.
    """
    tiles = to_signed(crops[torch.randperm(len(crops))[:MAX_TILES]])
    side, probes = tiles.shape[2], tiles[:PROBES]
    tree: Quadtree | None = None
    levels = Quadtree.halvings(side, design.range_size, design.depth)
    build = partial(Network, tile_size=side, range_size=design.range_size, bpp=bpp)

    def bits(at: Callable[[float], Network], slope: float) -> int:
        model = at(slope)
        return model.bits(model.partition(model(probes)[1], slope))

    for _ in range(ROUNDS if design.depth else 1):
        statistics = [
            Statistics(
                _samples(
                    tiles, ranges, tree.leaves(depth) if tree else None, 4 * design.learned_domains
                ),
                design.learned_domains,
            )
            for depth, ranges in enumerate(levels)
        ]
        at = partial(_network, build, statistics, design.bit_widths)
        model = at(slope_for(partial(bits, at), bpp * len(probes) * side**2, halvings=10))
        errors = zip(*(model(part)[1] for part in tiles.split(200)), strict=True)
        tree = model.partition([torch.cat(level) for level in errors], model.slope)
    return model


def train_attention(
    code: Network, width: int, crops: Tensor, schedule: Schedule, run: Run
) -> tuple[Network, float]:
    """The same code with self-reference, and the seconds spent."""
    torch.manual_seed(run.seed)
    model = code.with_attention(width)

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        tiles = to_signed(
            upload(crops[share(torch.randint(len(crops), (share.count,)))], run.device)
        )
        symbols, errors = model(tiles)
        collage, coarse = model.collage(Code(model.partition(errors, model.slope), symbols))
        error, without = (
            F.mse_loss(made, tiles) + 1e-9
            for made in (collage.decode(steps=2, start=coarse).image, coarse)
        )
        return {"loss": error, "db_gained": 10 / math.log(10) * (without / error).log()}

    return model, train(model, objective, schedule, run, bfloat16=()) if any(
        model.attention
    ) else 0.0
