"""The compression study's plots. Each public function saves one and returns its path."""

import math
from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from collage.evaluation.details import PREVIEW_SIDE, find_detail
from stages.compression.held_out import BUDGETS, held_out_images
from stages.report.labels import METHODS
from stages.report.plotting import figure, panels, save
from stages.support import paths
from stages.support.pictures import read_png

# {method: {budget: {metric: value}}}. A table of scores also has each method's "curve".
Table = Mapping[str, Mapping[str, Any]]

FOLDER = paths.REPORTS / "compression"
COLOURS = ("C3", "darkred", "C5", "C6", "C8", "C7", "navy", "C9", "C2", "C4", "C0", "C1", "black")
MARKERS = "osD^v"
GROUP_HEIGHT = 0.8  # the share of a method's row that its bars fill
SMALLEST_VALUE = 1e-5  # stands in for a time that was rounded to zero


def rate_distortion(scores: Table, data: str) -> Path:
    """Plot every method's PSNR against its rate. `data` names the data set in the title."""
    page, (plot,) = figure(8.5, 5.2)
    for (method, label), colour, marker in zip(METHODS.items(), cycle(COLOURS), cycle(MARKERS)):
        if method not in scores:
            continue
        curve = scores[method]["curve"]
        rates = [point["bpp"] for point in curve]
        psnrs = [point["psnr"] for point in curve]
        plot.plot(rates, psnrs, marker=marker, markersize=4, color=colour, label=label)
    plot.set(xlabel="bits per pixel", ylabel="PSNR (dB)")
    plot.set_title(f"Held-out crops of {data}", fontsize=10, parse_math=False)
    page.legend(loc="outside right center", frameon=False, reverse=True)
    return save(page, FOLDER / "rate_distortion.png")


def wall_clock(timing: Table) -> Path:
    """Plot the seconds that every method takes for one image."""
    series = {
        "encode": _medium_times(timing, "encode_s"),
        "encode, with training": _medium_times(timing, "encode_with_training_s"),
        "decode": _medium_times(timing, "decode_s"),
    }
    page, (plot,) = figure(8.5, 6)
    _draw_bars(plot, series, unit=" s")
    plot.set_xlabel("seconds per image at the medium budget")
    page.legend(loc="outside upper center", ncols=3, frameon=False)
    return save(page, FOLDER / "wall_clock.png")


def speed_up(timing: Table) -> Path:
    """Plot how many times faster than augmented PIFS every method encodes."""
    reference = timing["pifs_augmented"]["medium"]["encode_s"]

    def ratios(metric: str) -> dict[str, float]:
        times = _medium_times(timing, metric)
        return {method: reference / max(time, SMALLEST_VALUE) for method, time in times.items()}

    series = {"once trained": ratios("encode_s"), "with training": ratios("encode_with_training_s")}
    page, (plot,) = figure(8.5, 5)
    _draw_bars(plot, series, unit="×")
    plot.axvline(1, color="black", linewidth=0.8)
    plot.set_xlabel("encoding speed-up over augmented PIFS at the medium budget")
    page.legend(loc="outside upper center", ncols=2, frameon=False)
    return save(page, FOLDER / "speed_up.png")


def crops(scores: Table) -> Path:
    """Show every method's preview beside the original, in two rows for each budget."""
    images = list(held_out_images())
    detail = find_detail(images, PREVIEW_SIDE)
    original = images[detail.image_index].crop(detail.box)
    rows = []
    for budget in BUDGETS:
        previews = []
        for method in scores:
            mean_bpp = scores[method][budget]["bpp"]
            caption = f"{METHODS[method]}\n{budget}: mean {mean_bpp:.2f} bpp"
            preview = read_png(paths.RESULTS / method / f"{budget}.png")
            previews.append((caption, preview))

        pictures = [("Original\n", original), *previews]
        row_length = math.ceil(len(pictures) / 2)
        rows.append(dict(pictures[:row_length]))
        rows.append(dict(pictures[row_length:]))
    return panels(rows, FOLDER / "crops.png", inches=1.9)


def _medium_times(timing: Table, metric: str) -> dict[str, float]:
    """Return one time at the medium budget, for every method that has it."""
    times = {}
    for method, by_budget in timing.items():
        measured = by_budget["medium"]
        if metric in measured:
            times[method] = measured[metric]
    return times


def _draw_bars(plot: Axes, series: Mapping[str, Mapping[str, float]], unit: str) -> None:
    """Draw a group of horizontal bars for each method, on a logarithmic axis.

    `series` is {legend entry: {method: value}}. A missing value leaves a gap.
    """
    bar_height = GROUP_HEIGHT / len(series)
    methods = [method for method in METHODS if any(method in values for values in series.values())]
    group_positions = {method: position for position, method in enumerate(methods)}
    for index, (name, values) in enumerate(series.items()):
        positions = [group_positions[method] + index * bar_height for method in values]
        lengths = [max(value, SMALLEST_VALUE) for value in values.values()]
        labels = [_two_digits(value) + unit for value in values.values()]
        bars = plot.barh(positions, lengths, bar_height, label=name, log=True)
        plot.bar_label(bars, labels, fontsize=7, padding=2)

    group_centres = np.arange(len(methods)) + GROUP_HEIGHT / 2 - bar_height / 2
    plot.set_yticks(group_centres, [METHODS[method] for method in methods])
    plot.set_ylim(len(methods) - 0.1, -0.4)  # the first method at the top
    plot.margins(x=0.12)


def _two_digits(value: float) -> str:
    """Round to two significant digits, written as 120 and not as 1.2e+02."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:g}"
