"""Scalar quantisation with one codebook for each weight. Entries are in ascending order."""

import torch
import torch.nn.functional as F
from torch import Tensor

LLOYD_STEPS = 20
QUANTILES = 65  # from which the density of the values is estimated
MIN_GAP = 1e-9  # between quantiles, so that equal values do not cause a division by zero


def nearest(codebooks: Tensor, values: Tensor) -> Tensor:
    """Return the index of the nearest entry for each value.

    Args:
        codebooks: Shape (weight, entry).
        values: Shape (weight, count).
    """
    return torch.searchsorted(_midpoints(codebooks), values.contiguous())


def lloyd(values: Tensor, width: int) -> tuple[Tensor, Tensor]:
    """Fit codebooks of the least squared error, by Lloyd's algorithm (1982).

    Args:
        values: Shape (weight, count), each row sorted.
        width: The bits of an index.

    Returns:
        The codebooks, (weight, 2^width), and the mean squared error of each, (weight,).
    """
    count = values.shape[1]
    running_sums = F.pad(values.double().cumsum(1), (1, 0))
    codebooks = _initial_codebooks(values, entries=2**width)

    for _ in range(LLOYD_STEPS):
        # The values are sorted, so those of entry n are the ones from bounds[n] to bounds[n + 1].
        inner_bounds = torch.searchsorted(values, _midpoints(codebooks))
        starts = F.pad(inner_bounds, (1, 0), value=0)
        bounds = F.pad(starts, (0, 1), value=count)

        # Each entry moves to the mean of its values. An entry that has none stays where it is.
        member_counts = bounds.diff()
        means = running_sums.gather(1, bounds).diff() / member_counts
        moved = torch.where(member_counts > 0, means, codebooks)
        codebooks = moved.float().sort().values

    quantised = codebooks.gather(1, nearest(codebooks, values))
    return codebooks, (values - quantised).square().mean(1)


def _midpoints(codebooks: Tensor) -> Tensor:
    return (codebooks[:, 1:] + codebooks[:, :-1]) / 2


def _initial_codebooks(values: Tensor, entries: int) -> Tensor:
    """Start with a density of entries ∝ the cube root of the values' density (Panter and Dite)."""
    positions = torch.linspace(0, values.shape[1] - 1, QUANTILES).round().long()
    quantiles = values[:, positions].double()
    # The density is inverse to the gap, so a gap's share of the entries goes with gap^(2/3).
    shares = (quantiles.diff() + MIN_GAP).pow(2 / 3)
    cumulative = F.pad(shares.cumsum(1), (1, 0))

    # Space the entries evenly along the cumulative shares, and interpolate between the quantiles.
    targets = cumulative[:, -1:] * (torch.arange(entries) + 0.5) / entries
    above = torch.searchsorted(cumulative, targets)
    below = above - 1
    fractions = (targets - cumulative.gather(1, below)) / cumulative.diff().gather(1, below)
    lower_values = quantiles.gather(1, below)
    upper_values = quantiles.gather(1, above)
    return lower_values.lerp(upper_values, fractions).float()
