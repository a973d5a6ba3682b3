"""The .clg codec against the standard ones, from real bytes. docs/results.md gives the method."""

import math
import statistics
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy.interpolate import PchipInterpolator
from tqdm import tqdm

from collage import metrics
from collage.baselines.standard import StandardCodec
from collage.codec import decode, encode
from collage.codec.container import ClgFile
from collage.codec.decoder import decode_image
from collage.codec.encoder import Encoder
from collage.codec.store import open_model
from collage.datasets.photos import load_photo
from collage.errors import CollageError, CollageWarning
from collage.images.extent import central_crop
from collage.images.folders import find_images
from collage.images.read import as_opaque, read_image
from collage.methods import timed

Curve = Sequence[tuple[float, float]]  # (bpp, PSNR)
Figures = dict[str, float]

PHOTOS = ("astronaut", "coffee", "chelsea", "camera")  # none of them was trained on
RATES = (0.15, 0.25, 0.4, 0.65, 0.96, 1.3)
PEERS = {
    "jpeg": (4, 8, 15, 30, 55, 80, 92),
    "webp": (0, 8, 25, 55, 80, 92),
    "jpeg2000": (0.1, 0.2, 0.4, 0.8, 1.6),
    "avif": (10, 24, 38, 52, 68, 82),
}


def log_rate_ratio(ours: Curve, theirs: Curve) -> float:
    """Bjøntegaard's mean log of our rate over theirs, across the PSNR that both reach; NaN if there is none."""
    curves = [
        np.array(sorted({psnr: math.log(bpp) for bpp, psnr in sorted(curve)}.items())).T for curve in (ours, theirs)
    ]
    low, high = max(psnr[0] for psnr, _ in curves), min(psnr[-1] for psnr, _ in curves)
    if low >= high:
        return math.nan
    first, second = (PchipInterpolator(*curve)(np.linspace(low, high, 50)) for curve in curves)
    return float(np.mean(first - second))


def _curve(image: Image.Image, files: Sequence[bytes], decoder: Callable[[bytes], Image.Image]) -> Curve:
    return [(metrics.bpp(file, image), metrics.psnr(image, decoder(file))) for file in files]


def rate(image: Image.Image, effort: int, model: Path | None) -> Figures:
    """The log of our rate over each peer's."""
    ours = _curve(
        image, [encode(image, bpp=bpp, effort=effort, model=model) for bpp in RATES], partial(decode, model=model)
    )
    ratios = {}
    for name, settings in PEERS.items():
        peers = [StandardCodec(name, setting) for setting in settings]
        ratios[name] = log_rate_ratio(ours, _curve(image, [peer.encode(image) for peer in peers], peers[0].decode))
    return ratios


def speed(image: Image.Image, effort: int, model: Path | None) -> Figures:
    """Seconds at the default quality, and their ratios to a peer's at a like rate."""
    avif, jpeg2000 = StandardCodec("avif", 52), StandardCodec("jpeg2000", 0.8)
    ours, encode_s = timed(partial(encode, image, effort=effort, model=model), patience=1.5)
    theirs, avif_s = timed(partial(avif.encode, image), patience=1.5)
    decode(ours, model=model)  # the first call may compile
    decode_s = timed(partial(decode, ours, model=model), patience=1)[1]
    return {
        "encode_s": encode_s,
        "decode_s": decode_s,
        "encode_over_avif": encode_s / avif_s,
        "decode_over_avif": decode_s / timed(partial(avif.decode, theirs))[1],
        "decode_over_jpeg2000": decode_s / timed(partial(jpeg2000.decode, jpeg2000.encode(image)))[1],
    }


def collage(image: Image.Image, effort: int, model: Path | None) -> Figures:
    """What the self-similar term and magnified decoding are worth, and how near the coder comes to the model."""
    loaded, figures = open_model(model), {}
    for bpp in (0.4, 0.96):
        file = ClgFile(encode(image, bpp=bpp, effort=effort, model=model))
        on, off = (metrics.psnr(image, decode_image(loaded, file, self_similar=use)) for use in (True, False))
        figures[f"self_similarity_db_at_{bpp}"] = on - off
        encoder = Encoder(loaded, image)
        coded = len(ClgFile(encoder.at_notch(file.header.notch, rounds=0)).payload(0))  # 1024 px are one section
        figures[f"percent_over_estimate_at_{bpp}"] = 100 * (8 * coded / encoder.estimated_bits(file.header.notch) - 1)
    half = image.reduce(2)
    data, whole = encode(half, bpp=2.0, effort=effort, model=model), (0, 0, *image.size)
    enlarged = decode(data, model=model).resize((2 * half.width, 2 * half.height), Image.Resampling.LANCZOS)
    direct = decode(data, scale=2, model=model)
    return {
        **figures,
        "db_over_lanczos_at_2x": metrics.psnr(image, direct.crop(whole)) - metrics.psnr(image, enlarged.crop(whole)),
    }


def _percent(logs: Sequence[float]) -> float:
    return 100 * math.expm1(statistics.fmean(logs))


# Each measure, the name of its result, and how that is summed up over the images.
MEASURES: dict[
    str, tuple[Callable[[Image.Image, int, Path | None], Figures], str, Callable[[Sequence[float]], float]]
] = {
    "rate": (rate, "bd_rate_percent", _percent),
    "speed": (speed, "speed", statistics.median),
    "collage": (collage, "collage", statistics.fmean),
}


def run(folder: Path | None, measures: Sequence[str] | None, effort: int, model: Path | None) -> dict[str, object]:
    """Measure on the central 1024 px of each image."""
    if unknown := set(measures or ()) - set(MEASURES):
        raise CollageError(f"there is no measure {min(unknown)!r}; choose from {', '.join(MEASURES)}")
    sources = map(read_image, find_images(folder)) if folder else map(load_photo, PHOTOS)
    images = [as_opaque(central_crop(image, 1024)).convert("RGB") for image in sources]
    result: dict[str, object] = {"images": len(images), "effort": effort}
    with warnings.catch_warnings(action="ignore", category=CollageWarning):
        for name in measures or MEASURES:
            measure, title, summary = MEASURES[name]
            rows = [measure(image, effort, model) for image in tqdm(images, desc=name, unit="image", delay=1)]
            columns = {key: [row[key] for row in rows if not math.isnan(row[key])] for key in rows[0]}
            result[title] = {key: round(summary(values), 3) if values else None for key, values in columns.items()}
    return result
