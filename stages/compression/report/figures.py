"""The compression study's plots. `scores` and `timing` are {method: {budget: {figure: value}}}."""

from collections.abc import Mapping
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from collage.arrays.extent import central_crop
from stages.compression.held_out import BUDGETS, held_out_images
from stages.report.labels import METHODS
from stages.report.plotting import figure, panels, save
from stages.support import paths
from stages.support.pictures import read_png

Table = Mapping[str, Mapping[str, Any]]
FOLDER = paths.REPORTS / "compression"
COLOURS = ("C3", "darkred", "C5", "C6", "C8", "C7", "C9", "C2", "C4", "C0", "C1", "black")


def rate_distortion(scores: Table, data: str) -> Path:
    page, (plot,) = figure(8.5, 5.2)
    for (method, label), colour, marker in zip(METHODS.items(), cycle(COLOURS), cycle("osD^v")):
        curve = scores[method]["curve"]
        plot.plot(
            [p["bpp"] for p in curve],
            [p["psnr"] for p in curve],
            marker=marker,
            ms=4,
            color=colour,
            label=label,
        )
    plot.set(xlabel="bits per pixel", ylabel="PSNR (dB)")
    plot.set_title(f"Held-out crops of {data}", fontsize=10, parse_math=False)
    page.legend(loc="outside right center", frameon=False, reverse=True)
    return save(page, FOLDER / "rate_distortion.png")


def _bars(plot: Axes, series: Mapping[str, Mapping[str, float]], unit: str) -> None:
    """One group of bars for each method, on a logarithmic axis; a missing value leaves a gap."""
    height = 0.8 / len(series)
    for number, (name, values) in enumerate(series.items()):
        rows = [row + number * height for row, method in enumerate(METHODS) if method in values]
        bars = plot.barh(
            rows, [max(value, 1e-5) for value in values.values()], height, label=name, log=True
        )
        plot.bar_label(
            bars,
            [f"{float(f'{value:.2g}'):g}{unit}" for value in values.values()],
            fontsize=7,
            padding=2,
        )
    plot.set_yticks(np.arange(len(METHODS)) + 0.4 - height / 2, METHODS.values())
    plot.set_ylim(len(METHODS) - 0.1, -0.4)
    plot.margins(x=0.12)


def _column(timing: Table, key: str) -> dict[str, float]:
    return {
        method: timing[method]["medium"][key]
        for method in METHODS
        if key in timing[method]["medium"]
    }


def wall_clock(timing: Table) -> Path:
    page, (plot,) = figure(8.5, 6)
    keys = {
        "encode": "encode_s",
        "encode, with training": "encode_with_training_s",
        "decode": "decode_s",
    }
    _bars(plot, {name: _column(timing, key) for name, key in keys.items()}, " s")
    plot.set_xlabel("seconds per image at the medium budget")
    page.legend(loc="outside upper center", ncols=3, frameon=False)
    return save(page, FOLDER / "wall_clock.png")


def speed_up(timing: Table) -> Path:
    page, (plot,) = figure(8.5, 5)
    reference = timing["pifs_augmented"]["medium"]["encode_s"]
    keys = {"once trained": "encode_s", "with training": "encode_with_training_s"}
    ratios = {
        name: {
            method: reference / max(value, 1e-5) for method, value in _column(timing, key).items()
        }
        for name, key in keys.items()
    }
    _bars(plot, ratios, "×")
    plot.axvline(1, color="black", linewidth=0.8)
    plot.set_xlabel("encoding speed-up over augmented PIFS at the medium budget")
    page.legend(loc="outside upper center", ncols=2, frameon=False)
    return save(page, FOLDER / "speed_up.png")


def crops(scores: Table) -> Path:
    rows = []
    for budget in BUDGETS:
        decoded = {
            f"{label}\n{budget}: mean {scores[method][budget]['bpp']:.2f} bpp": read_png(
                paths.RESULTS / method / f"{budget}.png"
            )
            for method, label in METHODS.items()
        }
        pictures = [
            (
                "Original\n",
                central_crop(next(held_out_images()), next(iter(decoded.values())).width),
            ),
            *decoded.items(),
        ]
        half = -(-len(pictures) // 2)
        rows += [dict(pictures[:half]), dict(pictures[half:])]
    return panels(rows, FOLDER / "crops.png", inches=1.9)
