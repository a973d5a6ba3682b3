"""Rate-distortion curves of our codec and of its peers, and how they compare."""

import io
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image
from scipy.interpolate import PchipInterpolator

from collage.arrays.extent import central_crop
from collage.baselines.standard import OPTIONS, StandardCodec, pillow_decode, pillow_encode
from collage.codec import decode, encode
from collage.evaluation import metrics

Curve = Sequence[tuple[float, float]]  # (bpp, score)
Score = Callable[[Image.Image, Image.Image], float]

OURS = "clg"
RATES = (0.15, 0.25, 0.4, 0.65, 0.96, 1.3)
LOOK_QUALITIES, LOOK_SIDE, LOOK_RANGE = (28, 42, 55, 67, 79), 512, (40.0, 85.0)


class Peer(NamedTuple):
    encode: Callable[[Image.Image, float], bytes]
    settings: Sequence[float]
    decode: Callable[[bytes], Image.Image] = pillow_decode


def _standard(name: str, *settings: float) -> Peer:
    return Peer(lambda image, setting: StandardCodec(name, setting).encode(image), settings)


def _avif(*qualities: int, **options: object) -> Peer:
    return Peer(
        lambda image, quality: pillow_encode(image, **OPTIONS["avif"] | options, quality=quality),
        qualities,
    )


def _jpegxl(*distances: float) -> Peer:
    return Peer(
        lambda image, distance: bytes(
            imagecodecs.jpegxl_encode(np.asarray(image), distance=distance, effort=7)
        ),
        distances,
        lambda data: Image.fromarray(imagecodecs.jpegxl_decode(data)),
    )


_AVIF_QUALITIES = (0, 10, 24, 38, 52, 68, 82, 93)
PSNR_PEERS = {
    "jpeg": _standard("jpeg", 4, 8, 15, 30, 55, 80, 92),
    "webp": _standard("webp", 0, 8, 25, 55, 80, 92, 98),
    "jpeg2000": _standard("jpeg2000", 0.1, 0.2, 0.4, 0.8, 1.6),
    "jpegxl": _jpegxl(20, 10, 5, 2.5, 1.2, 0.6),
    "avif": _avif(*_AVIF_QUALITIES),
    "avif_speed_2": _avif(*_AVIF_QUALITIES, speed=2),
}
LOOK_PEERS = {
    "avif": _avif(22, 40, 58, 75, 88, advanced={"tune": "iq"}),
    "jpegxl": _jpegxl(8, 4.5, 2.5, 1.4, 0.8),
}


def ssimulacra2(*pair: Image.Image) -> float:
    from ssimulacra2.ssimulacra2 import compute_ssimulacra2

    return float(
        compute_ssimulacra2(*(io.BytesIO(pillow_encode(image, format="BMP")) for image in pair))
    )


def _curves(
    image: Image.Image,
    score: Score,
    ours: Iterable[bytes],
    options: Mapping[str, Any],
    peers: Mapping[str, Peer],
) -> dict[str, Curve]:
    def curve(files: Iterable[bytes], decoder: Callable[[bytes], Image.Image]) -> Curve:
        return [(metrics.bpp(file, image), score(image, decoder(file))) for file in files]

    theirs = {
        name: curve(map(partial(peer.encode, image), peer.settings), peer.decode)
        for name, peer in peers.items()
    }
    return {OURS: curve(ours, partial(decode, model=options["model"])), **theirs}


def psnr_curves(image: Image.Image, options: Mapping[str, Any]) -> dict[str, Curve]:
    return _curves(
        image,
        metrics.psnr,
        (encode(image, bpp=bpp, **options) for bpp in RATES),
        options,
        PSNR_PEERS,
    )


def look_curves(image: Image.Image, options: Mapping[str, Any]) -> dict[str, Curve]:
    """Every codec is tuned for the eye."""
    image = central_crop(image, LOOK_SIDE)
    files = (
        encode(image, quality=quality, tune="perceptual", **options) for quality in LOOK_QUALITIES
    )
    return _curves(image, ssimulacra2, files, options, LOOK_PEERS)


def log_rate_ratio(
    ours: Curve, theirs: Curve, within: tuple[float, float] = (-math.inf, math.inf)
) -> float:
    """Bjøntegaard's mean log of our rate over theirs, across the scores that both reach; NaN if there are none."""
    curves = [
        np.array(sorted({score: math.log(bpp) for bpp, score in sorted(curve)}.items())).T
        for curve in (ours, theirs)
    ]
    low = max(within[0], *(scores[0] for scores, _ in curves))
    high = min(within[1], *(scores[-1] for scores, _ in curves))
    if low >= high:
        return math.nan
    first, second = (PchipInterpolator(*curve)(np.linspace(low, high, 50)) for curve in curves)
    return float(np.mean(first - second))
