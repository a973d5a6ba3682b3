"""The appendix's bit accounting. Its "bpp" is bits per colour sample, a third of bits per pixel."""

import statistics
from collections.abc import Sequence

from collage.compressor.model import Compressor
from collage.compressor.packing import HEADER


def total_bpp(
    ranges: int, domains: int, learned: int, bpp_a: float, bpp_b: float, bpp_u: float
) -> float:
    """K (N + V) bpp_a + K bpp_b + V bpp_u."""
    return ranges * (domains + learned) * bpp_a + ranges * bpp_b + learned * bpp_u


def amortised_bpp_u(range_size: int, pixels: int) -> float:
    """One float32 RGB patch, spread over the colour samples of all held-out pixels."""
    return 32 * range_size**2 / pixels


def account(model: Compressor, files: Sequence[bytes]) -> dict[str, float]:
    """The appendix's table for these files, and beside it what they really take, per sample and per pixel."""
    headers = [HEADER.unpack_from(file) for file in files]
    pixels = sum(width * height for width, height, _, _ in headers)
    maps, ranges, weights = model.weights_shape
    learned = weights - model.own
    bpp_a = statistics.mean(header[2] for header in headers) * maps / (3 * model.tile_size**2)
    bpp_b = statistics.mean(header[3] for header in headers) / model.tile_size**2
    bpp_u = amortised_bpp_u(model.domains.ranges.size[0], pixels)
    size = sum(map(len, files))
    return {
        "K": ranges,
        "N": model.own,
        "V": learned,
        "epsilon": model.digits,
        "bpp_a": bpp_a,
        "bpp_b": bpp_b,
        "bpp_u": bpp_u,
        "total": total_bpp(ranges, model.own, learned, bpp_a, bpp_b, bpp_u),
        "measured_bytes": size,
        "measured_per_sample": 8 * size / (3 * pixels),
        "measured_bpp": 8 * size / pixels,
    }
