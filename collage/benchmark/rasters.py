"""Lossy rasters at equal RMS error, against JPEG 2000."""

import math
from collections.abc import Mapping
from typing import Any

import imagecodecs
import numpy as np

from collage.benchmark.curves import log_rate_ratio
from collage.benchmark.scenes import Scene
from collage.codec import decode_raster, encode_raster

QUALITIES = (30, 45, 60, 75)
PEER_POINTS = 5
_OVERSHOOT = 1.2  # the peers' errors reach this factor beyond ours, so that the curves overlap
_COMPONENT_PEAK = 30000  # to which principal components are scaled, within 16 bits


def jpeg2000(
    samples: np.ndarray, rmse: float, mixes_colours: bool = True
) -> tuple[int, np.ndarray]:
    """Return the size and the decoded samples of a file that aims for an RMS error."""
    peak = 2 ** (8 * samples.itemsize) - 1
    file = imagecodecs.jpeg2k_encode(
        np.dstack(list(samples)),
        level=20 * math.log10(peak / rmse),  # type: ignore[arg-type]
        codecformat="j2k",
        reversible=False,
        mct=mixes_colours and len(samples) == 3,
        planar=False,
    )
    pixels = imagecodecs.jpeg2k_decode(file).reshape(*samples.shape[1:], -1)
    return len(file), np.moveaxis(pixels, 2, 0)


def jpeg2000_of_components(samples: np.ndarray, rmse: float) -> tuple[int, np.ndarray]:
    """Code the principal components of the rows' differences. The axes cost no bytes."""
    means = samples.mean(axis=(1, 2), keepdims=True)
    centred = samples - means
    differences = np.diff(centred, axis=1).reshape(len(samples), -1)
    _, axes = np.linalg.eigh(differences @ differences.T)
    components = np.tensordot(axes.T, centred, axes=1)
    gain = _COMPONENT_PEAK / np.abs(components).max()
    scaled = np.rint(gain * components).astype(np.int16)
    size, decoded = jpeg2000(scaled, gain * rmse, mixes_colours=False)
    return size, np.rint(np.tensordot(axes, decoded / gain, axes=1) + means)


PEERS = {"jpeg2000": jpeg2000, "jpeg2000_of_components": jpeg2000_of_components}


def lossy(scene: Scene, options: Mapping[str, Any]) -> dict[str, float]:
    """Return our size over each peer's at equal RMS error, by Bjøntegaard's method.

    Args:
        scene: The samples. The figures are NaN unless they are integers of up to 16 bits.
        options: Our encoder's `effort` and `model`.
    """
    figures = {f"size_over_{name}": math.nan for name in PEERS}
    if scene.has_floats or scene.samples.itemsize > 2 or not scene.valid.any():
        return figures

    def rmse_of(decoded: np.ndarray) -> float:
        return math.sqrt(np.square(scene.errors(decoded)).mean())

    def curve(points: list[tuple[int, float]]) -> list[tuple[float, float]]:
        return [(size, -math.log(rmse)) for size, rmse in points if rmse]

    points = []
    for quality in QUALITIES:
        data = encode_raster(scene.raster, quality=quality, **options)
        points.append((len(data), rmse_of(decode_raster(data, model=options["model"]).samples)))
    errors = [rmse for _, rmse in points if rmse]
    if len(errors) < 2:  # it was stored exactly
        return figures

    aims = np.geomspace(min(errors) / _OVERSHOOT, max(errors) * _OVERSHOOT, PEER_POINTS)
    for name, peer in PEERS.items():
        files = (peer(scene.filled, aim) for aim in aims)
        theirs = [(size, rmse_of(decoded)) for size, decoded in files]
        figures[f"size_over_{name}"] = math.exp(log_rate_ratio(curve(points), curve(theirs)))
    return figures
