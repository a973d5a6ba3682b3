"""Self-referring weights that cost no bits: the decoder finds them in what it has of the tile."""

import torch
from einops import rearrange
from torch import Tensor, nn

from collage.operator import CellDomains, Ranges, premultiply

FLOOR = 1e-2  # of a cell's contrast: about one grey level


class Attention(nn.Module):
    """Each range attends to all cells of twice its side in its tile, `stride` apart, by their correlation with it."""

    def __init__(self, ranges: Ranges, stride: int, width: int) -> None:
        super().__init__()
        self.domains = CellDomains(ranges, 2 * ranges.size[0], stride)
        self.hidden, self.out = nn.Linear(3, width), nn.Linear(width, 2)
        # It starts as the code without self-reference, and has to earn any more.
        for weight in self.out.parameters():
            nn.init.zeros_(weight)

    def forward(self, tiles: Tensor) -> tuple[Tensor, Tensor]:
        """From (tile, 3, height, width): weights (tile, 1, range, domain), and their mix (tile, 3, range, pixel)."""
        domains = self.domains.cells(tiles)
        queries, keys = (
            rearrange(part - part.mean(3, keepdim=True), "b c n p -> b n (c p)")
            for part in (self.domains.ranges.split(tiles), domains)
        )
        own, other = (
            (part.square().mean(2, keepdim=True) + FLOOR**2).sqrt() for part in (queries, keys)
        )
        correlation = (queries / own) @ (keys / other).mT / keys.shape[2]
        fit = -torch.log1p(-correlation.square().clamp_max(0.999))
        features = torch.stack(torch.broadcast_tensors(fit, own.log() + 2, other.mT.log() + 2), 3)
        logits, gates = self.out(self.hidden(features).relu()).float().unbind(3)
        weights = premultiply(3 * (fit + logits), gates * correlation * own / other.mT)[:, None]
        return weights, weights @ domains
