"""Fitting a collage to one signal, with no network.

Given the signal, one step of a collage is linear in the weights. By the Collage Theorem, a step
that nearly reproduces the signal has a fixed point that is near the signal too. So each range of
each channel is a small least-squares problem, under the constraint that the weights contract.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.operator import CellDomains, Collage, ConstantTerm, Ranges, Transform
from collage.operator.auxiliary import resize
from collage.operator.cells import cut
from collage.operator.collage import MAX_LIPSCHITZ, ROUNDING_ERRORS, at_least_float32
from collage.operator.sizes import MAX_AXES, SizeLike
from collage.support.checks import check_range
from collage.support.errors import CollageError

DESCENT_STEPS = 200
MAX_WEIGHTS = 2**28  # 1 GiB in float32
PAIRS_AT_ONCE = 2**22  # the most (range, domain) pairs that are scored in one batch


@torch.no_grad()
def fit_collage(
    signal: Tensor,
    range_size: SizeLike = 4,
    *,
    domain_size: SizeLike | None = None,
    domain_stride: SizeLike | None = None,
    transforms: tuple[Transform, ...] = (Transform(),),
    overlap: int = 0,
    domains_per_range: int = 4,
    patches: Tensor | None = None,
) -> Collage:
    """Find a collage whose fixed point approximates a signal.

    Each range takes the domains that explain the most of it, one after another, and gets the
    weights of least squared error among those that contract. With one domain for each range, this
    is classical fractal coding. Time and memory grow with the ranges times the domains.

    Example:
        >>> sound = torch.sin(torch.arange(1024) / 10)[None]
        >>> collage = fit_collage(sound, range_size=8)
        >>> collage.decode(scale=4).image.shape
        torch.Size([1, 1, 4096])

    Args:
        signal: Shape (channel, *size), with no batch axis. The size has one to three axes, and
            the values may be of any magnitude. Each channel is fitted on its own.
        range_size: The size of a range, which must divide the signal's. Here and below, one
            number stands for the same side along every axis.
        domain_size: The size of the domains. By default it is twice that of a range with its
            overlap.
        domain_stride: The distance between the domains. By default it is their size.
        transforms: The rotated, mirrored and negated copies of the domains, as
            `collage.operator.transforms` lists them.
        overlap: The pixels by which each range fades into its neighbours, to remove the seams.
        domains_per_range: The most domains that a range draws on. Its other weights are zero.
        patches: Auxiliary domains that every range may add with any weights, such as a ramp. Their
            shape is (channel or 1, patch, *size), with any size.

    Returns:
        A collage with a batch of one, on the signal's device. It has no gradients.

    Raises:
        CollageError: If the signal is not finite, or the sizes do not fit each other.
    """
    _check_inputs(signal, patches)
    check_range("domains_per_range", domains_per_range, 1, math.inf, whole=True)
    signal = at_least_float32(signal)
    ranges = Ranges(signal.shape[1:], range_size, overlap)
    if domain_size is None:
        domain_size = _default_domain_size(ranges)
    domains = CellDomains(ranges, domain_size, domain_stride, transforms)
    if len(signal) * ranges.count * domains.count > MAX_WEIGHTS:
        raise CollageError(
            f"{ranges.count:,} ranges and {domains.count:,} domains need too many weights; "
            "raise range_size or domain_stride, or fit the signal in parts"
        )
    if patches is None:
        patches = signal.new_zeros(1, 0, *ranges.patch)
    patches = patches.to(signal)

    with torch.autocast(signal.device.type, enabled=False):
        targets = _painted_cells(signal, ranges)
        sources = domains.cells(signal[None])[0]
        basis = _constant_basis(patches, ranges).expand(len(signal), -1, -1)
        fits = [
            _fit_channel(targets[channel], sources[channel], basis[channel], domains_per_range)
            for channel in range(len(signal))
        ]
    weights_by_channel, coefficients_by_channel = zip(*fits, strict=True)
    weights = torch.stack(weights_by_channel)[None]
    coefficients = torch.stack(coefficients_by_channel)[None]

    # The basis has the flat cell first, and then the patches.
    offsets = coefficients[..., 0]
    patch_weights = coefficients[..., 1:]
    constant = ConstantTerm(ranges, offsets, patch_weights, patches[None])
    return Collage(domains, weights, constant)


def _check_inputs(signal: Tensor, patches: Tensor | None) -> None:
    if not isinstance(signal, Tensor) or signal.is_complex():
        raise CollageError("the signal must be a torch tensor of real numbers")
    if not 2 <= signal.ndim <= 1 + MAX_AXES or signal.numel() == 0:
        raise CollageError(
            f"the signal must be of shape (channel, *size) with 1 to {MAX_AXES} axes of size, "
            f"not {tuple(signal.shape)}"
        )
    if not signal.isfinite().all():
        raise CollageError("the signal has values that are NaN or infinite")
    if patches is None:
        return
    if patches.ndim != signal.ndim + 1 or len(patches) not in (1, len(signal)):
        raise CollageError(
            f"patches must be of shape (channel or 1, patch, *size) for a signal of shape "
            f"{tuple(signal.shape)}, not {tuple(patches.shape)}"
        )
    if not patches.isfinite().all():
        raise CollageError("the patches have values that are NaN or infinite")


def _default_domain_size(ranges: Ranges) -> list[int]:
    """Return twice the size of a range with its overlap, but no more than the signal's size."""
    return [min(2 * ranges.patch[axis], side) for axis, side in enumerate(ranges.image)]


def _painted_cells(signal: Tensor, ranges: Ranges) -> Tensor:
    """Return what each range has to paint, including its overlap: (channel, range, pixel)."""
    margins = [ranges.overlap] * (2 * ranges.axes)  # at both ends of every axis
    padded = F.pad(signal[None], margins, mode="replicate")
    return cut(padded, ranges.patch, stride=ranges.size)[0].flatten(2)


def _constant_basis(patches: Tensor, ranges: Ranges) -> Tensor:
    """Return a flat cell for the offset, and then the patches: (channel or 1, cell, pixel)."""
    flat = patches.new_ones(len(patches), 1, *ranges.patch)
    if patches.numel() == 0:
        return flat.flatten(2)
    return torch.cat([flat, resize(patches, ranges.patch)], dim=1).flatten(2)


def _fit_channel(
    targets: Tensor, sources: Tensor, basis: Tensor, domains_per_range: int
) -> tuple[Tensor, Tensor]:
    """Fit one channel.

    Args:
        targets: The ranges, (range, pixel).
        sources: The domains, (domain, pixel).
        basis: The cells of the constant term, (cell, pixel).
        domains_per_range: The most weights of a range that are not zero.

    Returns:
        The weights, (range, domain), and the coefficients of the basis, (range, cell).
    """
    # The basis takes any coefficients, so the domains need to explain only what it cannot. Its
    # part is projected out of both the ranges and the domains, which are then scaled by the peak.
    inverse = torch.linalg.pinv(basis)
    peak = targets.abs().max().clamp_min(torch.finfo(targets.dtype).tiny)
    unexplained = (targets - targets @ inverse @ basis) / peak
    candidates = (sources - sources @ inverse @ basis) / peak

    # Of a flat domain only rounding noise is left, which must not be taken for a pattern.
    is_flat = candidates.abs().amax(1) < ROUNDING_ERRORS * torch.finfo(targets.dtype).eps
    candidates[is_flat] = 0

    ranges_per_batch = max(PAIRS_AT_ONCE // len(sources), 1)
    weights_by_batch = [
        _matching_pursuit(batch, candidates, domains_per_range)
        for batch in unexplained.split(ranges_per_batch)
    ]
    weights = torch.cat(weights_by_batch)
    coefficients = (targets - weights @ sources) @ inverse
    return weights, coefficients


def _matching_pursuit(targets: Tensor, sources: Tensor, max_domains: int) -> Tensor:
    """Choose each range's domains by orthogonal matching pursuit, and return (range, domain)."""
    energies = sources.square().sum(1).clamp_min(torch.finfo(sources.dtype).tiny)
    chosen = targets.new_zeros(len(targets), 0, dtype=torch.long)
    weights = targets.new_zeros(len(targets), 0)
    residuals = targets
    for _ in range(min(max_domains, len(sources))):
        # A domain's gain is how much it lowers the squared error, at its best contracting weight.
        products = residuals @ sources.T
        best_weights = (products / energies).clamp(-MAX_LIPSCHITZ, MAX_LIPSCHITZ)
        gains = best_weights * (2 * products - best_weights * energies)
        gains.scatter_(1, chosen, -math.inf)  # no domain is chosen twice
        chosen = torch.cat([chosen, gains.argmax(1, keepdim=True)], dim=1)

        # Refit all chosen domains together. The new one starts with a weight of zero.
        cells = sources[chosen]
        weights = _least_squares(targets, cells, start=F.pad(weights, (0, 1)))
        residuals = targets - (weights[:, None] @ cells)[:, 0]
    return targets.new_zeros(len(targets), len(sources)).scatter(1, chosen, weights)


def _least_squares(targets: Tensor, cells: Tensor, start: Tensor) -> Tensor:
    """Find the contracting weights of least squared error, by accelerated projected descent.

    Args:
        targets: Shape (range, pixel).
        cells: Each range's chosen domains, (range, domain, pixel).
        start: The weights to start from, (range, domain).
    """
    gram = cells @ cells.mT
    products = (cells @ targets[..., None])[..., 0]
    # No eigenvalue exceeds the largest sum of a row's magnitudes, so this step cannot overshoot.
    curvature = gram.abs().sum(2).amax(1, keepdim=True).clamp_min(torch.finfo(gram.dtype).tiny)

    weights = start
    ahead = start  # Nesterov's look-ahead point, as in FISTA
    for step in range(DESCENT_STEPS):
        gradient = (gram * ahead[:, None]).sum(2) - products
        previous = weights
        weights = _nearest_contraction(ahead - gradient / curvature)
        momentum = step / (step + 3)
        ahead = weights + momentum * (weights - previous)
    return weights


def _nearest_contraction(weights: Tensor) -> Tensor:
    """Project each row onto the L1 ball Σ|weight| ≤ MAX_LIPSCHITZ, by soft thresholding."""
    magnitudes = weights.abs()
    # If only the k largest weights stay nonzero, each must shrink by 1/k of their excess over the
    # limit. The threshold is the largest of these amounts over all k.
    descending = magnitudes.sort(1, descending=True).values
    excesses = descending.cumsum(1) - MAX_LIPSCHITZ
    counts = torch.arange(1, weights.shape[1] + 1, device=weights.device)
    shrinkage = (excesses / counts).amax(1, keepdim=True).clamp_min(0)
    return weights.sign() * (magnitudes - shrinkage).clamp_min(0)
