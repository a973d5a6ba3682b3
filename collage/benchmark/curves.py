"""Rate-distortion curves of the .clg codec and of its peers, and how to compare them."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image
from scipy.interpolate import PchipInterpolator

from collage.arrays.extent import central_crop
from collage.baselines.standard import OPTIONS, StandardCodec, pillow_decode, pillow_encode
from collage.codec import decode, encode
from collage.evaluation import metrics

Curve = Sequence[tuple[float, float]]  # points (bpp, score)
Metric = Callable[[Image.Image, Image.Image], float]  # from an original and its decode to a score

OURS = "clg"
RATES = (0.15, 0.25, 0.4, 0.65, 0.96, 1.3)  # in bpp
AVIF_QUALITIES = (0, 10, 24, 38, 52, 68, 82, 93)
BD_RATE_SAMPLES = 50

# The measure `look` compares by SSIMULACRA 2, a perceptual metric.
LOOK_QUALITIES = (28, 42, 55, 67, 79)
LOOK_SIDE = 512  # of the central crop that is scored
LOOK_RANGE = (40.0, 85.0)  # the scores over which rates are compared


class Codec(NamedTuple):
    """A codec, with the settings at which its curve is measured."""

    encode: Callable[[Image.Image, Any], bytes]
    decode: Callable[[bytes], Image.Image]
    settings: Sequence[float]

    def curve(self, image: Image.Image, metric: Metric) -> Curve:
        """Encode and decode an image at each setting, and return the points (bpp, score)."""
        points = []
        for setting in self.settings:
            data = self.encode(image, setting)
            points.append((metrics.bpp(data, image), metric(image, self.decode(data))))
        return points


def standard(name: str, settings: Sequence[float]) -> Codec:
    """Return one of the codecs of `StandardCodec`, at the given settings."""

    def encode_standard(image: Image.Image, setting: float) -> bytes:
        return StandardCodec(name, setting).encode(image)

    return Codec(encode_standard, pillow_decode, settings)


def avif(qualities: Sequence[int], **overrides: object) -> Codec:
    """Return AVIF at the given qualities. `overrides` replace the baseline's Pillow options."""

    def encode_avif(image: Image.Image, quality: int) -> bytes:
        options = OPTIONS["avif"] | overrides
        return pillow_encode(image, **options, quality=quality)

    return Codec(encode_avif, pillow_decode, qualities)


def jpegxl(distances: Sequence[float]) -> Codec:
    """Return JPEG XL at the given Butteraugli distances."""

    def encode_jpegxl(image: Image.Image, distance: float) -> bytes:
        return bytes(imagecodecs.jpegxl_encode(np.asarray(image), distance=distance, effort=7))

    def decode_jpegxl(data: bytes) -> Image.Image:
        return Image.fromarray(imagecodecs.jpegxl_decode(data))

    return Codec(encode_jpegxl, decode_jpegxl, distances)


PSNR_PEERS = {
    "jpeg": standard("jpeg", (4, 8, 15, 30, 55, 80, 92)),
    "webp": standard("webp", (0, 8, 25, 55, 80, 92, 98)),
    "jpeg2000": standard("jpeg2000", (0.1, 0.2, 0.4, 0.8, 1.6)),
    "jpegxl": jpegxl((20, 10, 5, 2.5, 1.2, 0.6)),
    "avif": avif(AVIF_QUALITIES),
    "avif_speed_2": avif(AVIF_QUALITIES, speed=2),
}
LOOK_PEERS = {
    "avif": avif((22, 40, 58, 75, 88), advanced={"tune": "iq"}),
    "jpegxl": jpegxl((8, 4.5, 2.5, 1.4, 0.8)),
}


def psnr_curves(image: Image.Image, options: Mapping[str, Any]) -> dict[str, Curve]:
    """Return each codec's curve of PSNR. `options` are our encoder's `effort` and `model`."""
    ours = Codec(
        encode=lambda image, bpp: encode(image, bpp=bpp, **options),
        decode=lambda data: decode(data, model=options["model"]),
        settings=RATES,
    )
    codecs = {OURS: ours, **PSNR_PEERS}
    return {name: codec.curve(image, metrics.psnr) for name, codec in codecs.items()}


def look_curves(image: Image.Image, options: Mapping[str, Any]) -> dict[str, Curve]:
    """Return each codec's curve of SSIMULACRA 2, with every codec tuned for perceptual quality."""
    ours = Codec(
        encode=lambda image, quality: encode(image, quality=quality, tune="perceptual", **options),
        decode=lambda data: decode(data, model=options["model"]),
        settings=LOOK_QUALITIES,
    )
    codecs = {OURS: ours, **LOOK_PEERS}
    crop = central_crop(image, LOOK_SIDE)
    return {name: codec.curve(crop, ssimulacra2) for name, codec in codecs.items()}


def ssimulacra2(original: Image.Image, decoded: Image.Image) -> float:
    """Return the SSIMULACRA 2 score. It is 100 for equal images, and lower is worse."""
    from ssimulacra2.ssimulacra2 import compute_ssimulacra2

    # The library reads only files.
    files = [io.BytesIO(pillow_encode(image, format="BMP")) for image in (original, decoded)]
    return float(compute_ssimulacra2(*files))


def log_rate_ratio(
    ours: Curve, theirs: Curve, within: tuple[float, float] = (-math.inf, math.inf)
) -> float:
    """Compare two curves by Bjøntegaard's method. The BD-rate is exp(result) − 1.

    Args:
        ours: The curve to judge.
        theirs: The reference curve.
        within: The lowest and highest score to consider.

    Returns:
        The mean of log(our rate / their rate) over the scores that both curves reach, or NaN if
        there are none. It is negative if our files are smaller.
    """
    our_scores, our_log_rates = _log_rates_by_score(ours)
    their_scores, their_log_rates = _log_rates_by_score(theirs)
    lowest, highest = within
    lowest = max(lowest, min(our_scores), min(their_scores))
    highest = min(highest, max(our_scores), max(their_scores))
    if lowest >= highest:
        return math.nan

    scores = np.linspace(lowest, highest, BD_RATE_SAMPLES)
    our_curve = PchipInterpolator(our_scores, our_log_rates)
    their_curve = PchipInterpolator(their_scores, their_log_rates)
    return float(np.mean(our_curve(scores) - their_curve(scores)))


def _log_rates_by_score(curve: Curve) -> tuple[list[float], list[float]]:
    """Return strictly rising scores, and their log rates. A repeated score keeps its top rate."""
    log_rates = {score: math.log(bpp) for bpp, score in sorted(curve)}
    scores = sorted(log_rates)
    return scores, [log_rates[score] for score in scores]
