"""A first look at a raster, which settles how it is coded: what each band holds, and how much contrast it has."""

import math
from dataclasses import dataclass

import numpy as np

from collage.codec.format.description import Coding
from collage.codec.format.sections import raster_sections
from collage.codec.rasters.components import is_ordinary
from collage.images.bands import USUAL_SHARE, is_class_map, is_picture, usual_range
from collage.images.depth import plain_range
from collage.images.layout import RGB, Layout
from collage.images.raster import Source, is_nodata
from collage.support.errors import Note

PATCH = 48  # pixels a side
PATCHES = 96
MAX_SECTIONS = 32  # that are looked at, unless they hold no data
BALANCE = (
    2.5  # no band's step is further than this factor from the one that its own contrast asks for
)


@dataclass(frozen=True)
class Survey:
    """transparent: whether its picture needs alpha."""

    coding: Coding
    transparent: bool


def _patches(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """Samples (band, patch, row, column) from all over the raster where it has data, and which are not masked."""
    layout = source.layout
    boxes, found = (
        raster_sections(*layout.size, len(layout.bands)),
        list[tuple[np.ndarray, np.ndarray]](),
    )
    height, width = min(PATCH, layout.height), min(PATCH, layout.width)
    wanted = PATCHES * 16 // max(len(layout.bands), 16)
    order = np.random.default_rng(0).permutation(len(boxes))
    for seen, number in enumerate(order):
        if seen >= MAX_SECTIONS and len(found) >= wanted // 4:
            break
        _, samples, mask = source.read(boxes[number])
        mask = np.ones(samples.shape[1:], bool) if mask is None else mask
        valid = mask & ~is_nodata(samples, layout.nodata).all(0) & np.isfinite(samples).any(0)
        if layout.alpha is not None:
            valid &= samples[layout.alpha] != 0
        corners = [
            (top, left)
            for top in range(0, valid.shape[0] - height + 1, height)
            for left in range(0, valid.shape[1] - width + 1, width)
            if valid[top : top + height, left : left + width].any()
        ]
        share = math.ceil(
            wanted * valid.size / (layout.width * layout.height) * max(len(boxes) / MAX_SECTIONS, 1)
        )
        for place in np.random.default_rng(seen).permutation(len(corners))[:share]:
            window = np.s_[corners[place][0] :, corners[place][1] :]
            found.append(
                (
                    samples[:, *window][:, :height, :width].copy(),
                    mask[window][:height, :width].copy(),
                )
            )
    if not found:
        return np.zeros((len(layout.bands), 1, 1, 1), layout.dtype), np.zeros((1, 1, 1), bool)
    return np.stack([samples for samples, _ in found], 1), np.stack([mask for _, mask in found])


def _true_alpha(layout: Layout, samples: np.ndarray, mode: str, note: Note) -> int | None:
    if layout.alpha is None:
        return None
    if mode == "auto" and is_picture(samples[layout.alpha]):
        said = f"band {layout.alpha + 1} is labelled alpha but looks like a picture, and is coded as a band"
        note(f"{said}; --alpha mask keeps it exact")
        return None
    return None if mode == "band" else layout.alpha


def _short(value: float, span: float) -> float:
    """To a thousandth of the span, which keeps the header small."""
    return round(value, 2 - math.floor(math.log10(span))) if 0 < span < math.inf else value


def _stretch(
    layout: Layout,
    samples: np.ndarray,
    valid: np.ndarray,
    ranges: list[tuple[float, float]],
    bits: int | None,
) -> tuple[tuple[float, float], ...]:
    """As `read_image` shows it where that is right, and otherwise each band over its usual range."""
    if layout.dtype == "uint8" or (bits and samples.dtype.kind != "f"):
        return ((0.0, 255.0 if layout.dtype == "uint8" else 2.0 ** (bits or 8) - 1),) * len(samples)
    labels, shown = (
        tuple(band.colour for band in layout.bands if band.colour != "alpha"),
        layout.shown,
    )
    if not layout.georeference and labels in (RGB, ("gray",)):
        black, white = plain_range(samples[shown][valid[shown]])
        if 8 * max(ranges[band][1] - ranges[band][0] for band in shown) > white - black:
            return ((black, white),) * len(samples)
    ends = ((low - (high - low) / 16, high + (high - low) / 8, high - low) for low, high in ranges)
    return tuple(
        (_short(low, span), _short(high, span)) if span else (low - 1, low + 1)
        for low, high, span in ends
    )


def survey(
    source: Source, alpha_mode: str, bits: int | None, guard_classes: bool, note: Note
) -> Survey:
    """guard_classes: whether bands of labels are kept exact. If not, the user is warned of them."""
    layout, (samples, mask) = source.layout, _patches(source)
    alpha = _true_alpha(layout, samples, alpha_mode, note)
    finite = is_ordinary(samples)
    valid = (
        (mask if alpha is None else mask & (samples[alpha] != 0))
        & finite
        & ~is_nodata(samples, layout.nodata)
    )
    ranges = [usual_range(*band) for band in zip(samples, valid, strict=True)]
    spans = np.array([high - low for low, high in ranges])
    exact = {
        band
        for band, span in enumerate(spans)
        if not span > 1e-30 or layout.dtype.endswith("int64")
    }
    exact |= {alpha} - {None} | ({0} if layout.colormap else set())  # type: ignore[arg-type]
    classes = [
        band
        for band in range(len(spans))
        if band not in exact and is_class_map(samples[band], valid[band])
    ]
    if classes:
        named = f"band{'s' * (len(classes) > 1)} {', '.join(str(band + 1) for band in classes)}"
        kept = (
            "kept exact"
            if guard_classes
            else "changed as far as you allow; --max-error 0 keeps them"
        )
        note(f"the values of {named} look like classes or flags, and are {kept}")
        exact |= set(classes) if guard_classes else set()
    lossy = [band for band in range(len(spans)) if band not in exact]
    gains, unit = np.ones(len(spans)), 1.0
    if lossy:
        usual = float(np.exp(np.median(np.log(spans[lossy]))))
        gains[lossy] = spans[lossy].clip(usual / BALANCE, usual * BALANCE) / spans[lossy]
        unit = min(usual / USUAL_SHARE, 255 if layout.dtype == "uint8" else math.inf)
    numbers = [float(f"{value:.3g}") for value in (unit, *gains)]
    stretch = _stretch(layout, samples, valid, ranges, bits)
    holes = (
        alpha is not None
        or layout.has_mask
        or layout.nodata is not None
        or bool((mask & ~finite).any())
    )
    coding = Coding(numbers[0], tuple(numbers[1:]), stretch, tuple(sorted(exact)), alpha)
    return Survey(coding, holes or any(colour[3] < 255 for colour in layout.colormap))
