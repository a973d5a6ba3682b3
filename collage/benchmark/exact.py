"""Lossless and bounded files, against JPEG XL, JPEG-LS, LERC and SZ3."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import imagecodecs
import numpy as np

from collage.benchmark.scenes import Scene
from collage.codec import decode_raster, encode_raster
from collage.images.raster import Raster
from collage.support.errors import CollageError

Result = TypeVar("Result")

JPEGXL_EFFORT = 7
ZSTD_LEVEL = 15
MAX_WHOLE_BOUND = 127  # JPEG-LS takes no more for bytes
_WARM_UP_SIDE = 64


class Coded(NamedTuple):
    """What a peer makes of some samples.

    Attributes:
        size: In bytes.
        decode: Returns the samples that it decodes.
    """

    size: int
    decode: Callable[[], np.ndarray]


def _unsigned(samples: np.ndarray) -> tuple[np.ndarray, int] | None:
    """Return integers of up to 16 bits as unsigned ones, and what to add to them. Else None."""
    if samples.dtype.kind == "f" or samples.itemsize > 2:
        return None
    offset = int(samples.min()) if samples.dtype.kind == "i" else 0
    return (samples.astype(int) - offset).astype(f"u{samples.itemsize}"), offset


def jpegxl(samples: np.ndarray, bound: float) -> Coded | None:
    """Code the bands in threes without loss, after rounding them to steps of 2 × bound + 1."""
    shifted = _unsigned(samples)
    if shifted is None:
        return None
    unsigned, offset = shifted
    step = 2 * int(bound) + 1
    if bound:
        unsigned = ((unsigned.astype(int) + int(bound)) // step).astype(unsigned.dtype)
    in_threes = len(unsigned) // 3 * 3
    images = [np.dstack(list(unsigned[first : first + 3])) for first in range(0, in_threes, 3)]
    images += list(unsigned[in_threes:])
    options: dict[str, Any] = {"lossless": True, "effort": JPEGXL_EFFORT, "numthreads": 1}
    files = [imagecodecs.jpegxl_encode(image, **options) for image in images]

    def decode() -> np.ndarray:
        decoded = np.dstack([imagecodecs.jpegxl_decode(file, numthreads=1) for file in files])
        return np.moveaxis(decoded, 2, 0) * np.int32(step) + offset

    return Coded(sum(map(len, files)), decode)


def jpegls(samples: np.ndarray, bound: float) -> Coded | None:
    """Code each band on its own, in the near-lossless mode."""
    shifted = _unsigned(samples)
    if shifted is None:
        return None
    unsigned, offset = shifted
    files = [imagecodecs.jpegls_encode(band, level=int(bound)) for band in unsigned]

    def decode() -> np.ndarray:
        return np.stack([imagecodecs.jpegls_decode(file) for file in files]).astype(int) + offset

    return Coded(sum(map(len, files)), decode)


def lerc(samples: np.ndarray, bound: float) -> Coded | None:
    """Code the pixels with all their bands, and compress the result with zstd."""
    if samples.dtype.name.endswith("int64") or not np.isfinite(samples).all():
        return None
    file = imagecodecs.lerc_encode(np.dstack(list(samples)), level=bound)

    def decode() -> np.ndarray:
        decoded = imagecodecs.lerc_decode(file).reshape(*samples.shape[1:], -1)
        return np.moveaxis(decoded, 2, 0)

    return Coded(len(imagecodecs.zstd_encode(file, ZSTD_LEVEL)), decode)


def sz3(samples: np.ndarray, bound: float) -> Coded | None:
    """Code the bands as one volume or one by one, whichever is smaller.

    Integers go in as floats. Rounding them afterwards allows a bound that is nearly 0.5 larger.
    """
    has_floats = samples.dtype.kind == "f"
    if has_floats and not bound:
        return None
    values = samples if has_floats else samples.astype(np.result_type(samples, np.float32))
    allowed = bound if has_floats else bound + 0.49
    files = [imagecodecs.sz3_encode(band, mode="abs", abs=allowed) for band in values]
    shape_of_file = values.shape[1:]
    if len(values) > 1:
        volume = imagecodecs.sz3_encode(values, mode="abs", abs=allowed)
        if len(volume) < sum(map(len, files)):
            files = [volume]
            shape_of_file = values.shape

    def decode() -> np.ndarray:
        parts = [imagecodecs.sz3_decode(file, shape_of_file, values.dtype) for file in files]
        decoded = np.reshape(parts, samples.shape)
        return decoded if has_floats else decoded.round()

    return Coded(sum(map(len, files)), decode)


PEERS = {"jpegxl": jpegxl, "jpegls": jpegls, "lerc": lerc, "sz3": sz3}


def lossless(scene: Scene, options: Mapping[str, Any]) -> dict[str, float]:
    """Compare lossless files, as `bounded` does."""
    return _compare(scene, 0, options)


def bounded(scene: Scene, options: Mapping[str, Any]) -> dict[str, float]:
    """Compare files whose bound is a quarter of the RMS difference between neighbouring rows.

    Args:
        scene: The samples.
        options: Our encoder's `effort` and `model`.

    Returns:
        Our size over each peer's, and our CPU time over JPEG XL's on one thread. A figure is NaN
        if the peer cannot code such samples, or breaks the bound.

    Raises:
        CollageError: If our own file breaks the bound.
    """
    are_both_valid = scene.valid[:, 1:] & scene.valid[:, :-1]
    differences = np.diff(scene.filled.astype(float), axis=1)[are_both_valid]
    bound = math.sqrt(np.square(differences).sum() / max(len(differences), 1)) / 4
    if not scene.has_floats:
        bound = min(max(round(bound), 1), MAX_WHOLE_BOUND)
    return _compare(scene, bound, options)


def _compare(scene: Scene, bound: float, options: Mapping[str, Any]) -> dict[str, float]:
    def encode_ours(raster: Raster) -> bytes:
        return encode_raster(raster, max_error=bound, threads=1, **options)

    def decode_ours(data: bytes) -> np.ndarray:
        return decode_raster(data, model=options["model"], threads=1).samples

    # A small round trip comes first, so that loading and compiling the coder are not timed.
    corner = Raster(scene.filled[:, :_WARM_UP_SIDE, :_WARM_UP_SIDE].copy())
    decode_ours(encode_ours(corner))

    data, encode_seconds = _cpu_timed(encode_ours, scene.raster)
    decoded, decode_seconds = _cpu_timed(decode_ours, data)
    if scene.errors(decoded).max(initial=0) > bound:
        raise CollageError(f"our file breaks its bound of {bound:g}")

    figures = {f"size_over_{name}": math.nan for name in PEERS}
    figures |= {"encode_over_jpegxl": math.nan, "decode_over_jpegxl": math.nan}
    samples = scene.filled if bound else scene.samples
    for name, peer in PEERS.items():
        coded, their_encode_seconds = _cpu_timed(peer, samples, bound)
        if coded is None:
            continue
        decoded, their_decode_seconds = _cpu_timed(coded.decode)
        if scene.errors(decoded).max(initial=0) > bound:
            continue
        figures[f"size_over_{name}"] = len(data) / coded.size
        if name == "jpegxl":
            figures["encode_over_jpegxl"] = encode_seconds / their_encode_seconds
            figures["decode_over_jpegxl"] = decode_seconds / their_decode_seconds
    return figures


def _cpu_timed(work: Callable[..., Result], *arguments: object) -> tuple[Result, float]:
    """Return a function's result, and its seconds of CPU time, which are at least one tick."""
    start = time.process_time()
    result = work(*arguments)
    return result, max(time.process_time() - start, time.get_clock_info("process_time").resolution)
