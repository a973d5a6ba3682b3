"""The benchmark's rate-distortion plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

from collage.benchmark.curves import OURS, RATES, Curve
from collage.support.files import atomic

LABELS = {
    OURS: ".clg",
    "avif_speed_2": "AVIF, speed 2",
    "avif": "AVIF, speed 6",
    "jpeg2000": "JPEG 2000",
    "webp": "WebP",
    "jpegxl": "JPEG XL",
    "jpeg": "JPEG",
}


def _psnr_at(curve: Curve, rates: np.ndarray) -> np.ndarray:
    """NaN where the codec does not reach."""
    bpp, psnr = np.array(sorted(dict(curve).items())).T
    if len(bpp) < 2:
        return np.full(len(rates), np.nan)
    return PchipInterpolator(np.log(bpp), psnr, extrapolate=False)(np.log(rates))


def write_plot(path: Path, images: Sequence[Mapping[str, Curve]]) -> None:
    """Each codec's mean PSNR, at the rates that it reaches on every image."""
    figure = Figure((6.4, 4), layout="constrained")
    axes, rates = figure.subplots(), np.geomspace(1.03 * RATES[0], RATES[-1] / 1.03, 40)
    for name, label in LABELS.items():
        means = np.mean([_psnr_at(curves[name], rates) for curves in images], 0)
        axes.plot(rates, means, label=label, linewidth=2.5 if name == OURS else 1.2)
    axes.set(xlabel="Bits per pixel", ylabel=f"PSNR in dB, mean of {len(images)} images")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=120)
