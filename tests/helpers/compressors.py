"""Small compressors of both kinds."""

import skimage.data

from collage.compressor import Compressor
from collage.compressor.tiles import split
from collage.compressor.tuned.model import TunedCompressor
from collage.compressor.tuned.network.training import Design

SETTINGS = {
    "tile_size": 40,
    "range_size": 20,
    "domain_size": 40,
    "domain_stride": 40,
    "patch_size": 20,
    "rotations": False,
    "shared_maps": False,
    "learned_domains": 3,
    "digits": 3,
    "gain": 30.0,
    "mixer": {"width": 16, "blocks": 4, "kernel": 3},
}
DESIGN = Design(range_size=16, depth=2, learned_domains=12, bit_widths=True)
CROPS = split(skimage.data.astronaut()[:320], 16)


def untrained_compressor(**changes):
    return Compressor(**SETTINGS | changes)


def as_tuned_compressor(network, folder):
    """Pass a tuned network through its model file."""
    network.save(folder / "model")
    return TunedCompressor.load(folder / "model")
