"""The benchmark's rate-distortion plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import PchipInterpolator

from collage.benchmark.curves import OURS, RATES, Curve
from collage.support.files import atomic

# The plot stays just inside the target rates, which our files may miss by 2%.
RATE_MARGIN = 1.03
LABELS = {
    OURS: ".clg",
    "avif_speed_2": "AVIF, speed 2",
    "avif": "AVIF, speed 6",
    "jpeg2000": "JPEG 2000",
    "webp": "WebP",
    "jpegxl": "JPEG XL",
    "jpeg": "JPEG",
}


def write_plot(path: Path, curves_by_image: Sequence[Mapping[str, Curve]]) -> None:
    """Plot each codec's mean PSNR, at the rates that it reaches on every image.

    Args:
        path: The .png, .svg or .pdf file to write.
        curves_by_image: The result of `psnr_curves` for each image.
    """
    rates = np.geomspace(RATE_MARGIN * RATES[0], RATES[-1] / RATE_MARGIN, 40)
    figure = Figure((6.4, 4), layout="constrained")
    axes = figure.subplots()
    for name, label in LABELS.items():
        psnrs = [_psnr_at(curves[name], rates) for curves in curves_by_image]
        axes.plot(rates, np.mean(psnrs, 0), label=label, linewidth=2.5 if name == OURS else 1.2)
    axes.set(xlabel="Bits per pixel", ylabel=f"PSNR in dB, mean of {len(curves_by_image)} images")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=120)


def _psnr_at(curve: Curve, rates: np.ndarray) -> np.ndarray:
    """Interpolate a curve. The result is NaN at rates that the codec does not reach."""
    psnr_by_rate = dict(curve)  # Two settings may give the same rate.
    if len(psnr_by_rate) < 2:
        return np.full(len(rates), np.nan)
    measured_rates = sorted(psnr_by_rate)
    psnrs = [psnr_by_rate[rate] for rate in measured_rates]
    interpolate = PchipInterpolator(np.log(measured_rates), psnrs, extrapolate=False)
    return interpolate(np.log(rates))
