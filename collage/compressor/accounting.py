"""The bit accounting of the paper's appendix, in its own symbols.

The appendix's "bpp" is bits per colour sample, which is a third of bits per pixel. A tile has K
ranges, N self-referring domains and V learned domains. One weight costs bpp_a, one offset bpp_b,
and one learned domain bpp_u.
"""

import statistics
from collections.abc import Sequence

from collage.compressor.model import Compressor
from collage.compressor.network import CHANNELS
from collage.compressor.packing import HEADER, Header

FLOAT32_BITS = 32


def total_bpp(
    ranges: int, domains: int, learned: int, bpp_a: float, bpp_b: float, bpp_u: float
) -> float:
    """Return K (N + V) bpp_a + K bpp_b + V bpp_u."""
    return ranges * (domains + learned) * bpp_a + ranges * bpp_b + learned * bpp_u


def amortised_bpp_u(range_size: int, pixels: int) -> float:
    """Return the cost of one float32 RGB patch, spread over the samples of `pixels` RGB pixels."""
    return FLOAT32_BITS * range_size**2 / pixels


def account(model: Compressor, files: Sequence[bytes]) -> dict[str, float]:
    """Fill in the appendix's table.

    Args:
        model: The compressor.
        files: What it wrote for the held-out images.

    Returns:
        The table's entries, and what the files really take: in bytes, in bits per sample, and in
        bits per pixel.
    """
    head = model.head
    own_domains = head.self_referring_domains
    learned_domains = head.weights_per_map - own_domains

    headers = [Header(*HEADER.unpack_from(file)) for file in files]
    pixels = sum(header.width * header.height for header in headers)
    weight_bits = statistics.mean(header.weight_bits for header in headers)
    offset_bits = statistics.mean(header.offset_bits for header in headers)
    total_bytes = sum(len(file) for file in files)

    tile_pixels = model.tile_size**2
    # These are bits per sample. Every channel has an offset, so the channels cancel in bpp_b.
    bpp_a = weight_bits * head.maps / (CHANNELS * tile_pixels)
    bpp_b = offset_bits / tile_pixels
    bpp_u = amortised_bpp_u(head.ranges.size[0], pixels)
    return {
        "K": head.ranges.count,
        "N": own_domains,
        "V": learned_domains,
        "epsilon": model.digits,
        "bpp_a": bpp_a,
        "bpp_b": bpp_b,
        "bpp_u": bpp_u,
        "total": total_bpp(head.ranges.count, own_domains, learned_domains, bpp_a, bpp_b, bpp_u),
        "measured_bytes": total_bytes,
        "measured_per_sample": 8 * total_bytes / (CHANNELS * pixels),
        "measured_bpp": 8 * total_bytes / pixels,
    }
