"""Signals that are exactly self-similar, from their definitions and without the operator."""

import torch

SPONGE_WEIGHT = 0.5


def takagi(samples):
    """The mean of the Takagi function Σ 2⁻ⁿ·dist(2ⁿx, ℤ) over each of `samples` equal intervals.

    `samples` is a power of two. A term that is linear on an interval has its mean at the centre.
    Every later term has whole periods there, and so a mean of 2⁻ⁿ/4.
    """
    centres = (torch.arange(samples, dtype=torch.float64) + 0.5) / samples
    linear_terms = samples.bit_length() - 1
    means = torch.full_like(centres, 2.0**-linear_terms / 2)
    for n in range(linear_terms):
        x = 2**n * centres
        means += (x - x.round()).abs() / 2**n
    return means[None]


def ramp(samples):
    """The means of x over equal intervals of 0..1, as one patch: (1, 1, samples)."""
    return ((torch.arange(samples, dtype=torch.float64) + 0.5) / samples)[None, None]


def is_carved(levels, level):
    """Whether at least two coordinates of a voxel have a 1 as their ternary digit of this level."""
    digits = torch.arange(3**levels) // 3 ** (levels - 1 - level) % 3
    middle = (digits == 1).int()
    return middle[:, None, None] + middle[:, None] + middle >= 2


def sponge(levels):
    """The Menger sponge as a mask of side 3^levels."""
    holes = torch.stack([is_carved(levels, level) for level in range(levels)])
    return ~holes.any(0)


def graded_sponge(levels):
    """The voxel means of a function that is 1 − 2⁻ᵏ in the holes of level k, counted from 0.

    A sponge of zeros and ones would need weights of 1, which do not contract. This function is 1
    on the sponge and nowhere else.
    """
    kept = 20 / 27
    # A voxel without a hole so far holds those of level `levels + j` in the share keptʲ·(1 − kept).
    mean_gap = SPONGE_WEIGHT**levels * (1 - kept) / (1 - kept * SPONGE_WEIGHT)
    volume = torch.full((3**levels,) * 3, 1 - mean_gap, dtype=torch.float64)
    for level in reversed(range(levels)):
        volume[is_carved(levels, level)] = 1 - SPONGE_WEIGHT**level
    return volume[None]
