"""A first look at a raster: what each band holds, and how much contrast it has."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from collage.arrays.extent import Box
from collage.codec.format.header import Coding
from collage.codec.format.sections import raster_sections
from collage.codec.options import Options
from collage.codec.rasters.components import is_ordinary
from collage.images.bands import (
    USUAL_SHARE,
    alpha_looks_like_data,
    is_class_map,
    undeclared_fill,
    usual_range,
)
from collage.images.depth import default_stretch
from collage.images.layout import GREY, RGB, Layout
from collage.images.raster import Block, Source, is_nodata
from collage.support.errors import Note

PATCH_SIDE = 48
PATCHES = 96  # for up to 16 bands; more bands get fewer
MAX_SECTIONS = 32  # that are looked at, unless they hold too little data
BALANCE = 2.5  # no band's step is further than this factor from what its own contrast asks for

Range = tuple[float, float]


@dataclass(frozen=True)
class Survey:
    """What the first look has decided.

    Attributes:
        coding: How the bands are coded if the aim is a quality. The encoder adjusts it for an error
            bound or an RMS error.
        transparent: Whether the raster's picture needs alpha.
        fills: By band, a value that marks missing data although no tag says so.
        boxes: The patches that were looked at, all of which hold data.
    """

    coding: Coding
    transparent: bool
    fills: dict[int, float]
    boxes: list[Box]


class _Patches(NamedTuple):
    """Samples of shape (band, patch, row, column), their mask, and where they lie."""

    samples: np.ndarray
    mask: np.ndarray
    boxes: list[Box]


def survey(source: Source, options: Options, note: Note) -> Survey:
    """Look at patches from all over a raster, and tell `note` of the guesses that they lead to."""
    layout = source.layout
    samples, mask, boxes = _sample_patches(source)
    alpha = _true_alpha(layout, samples, options.alpha, note)
    ordinary = is_ordinary(samples)
    visible = mask if alpha is None else mask & (samples[alpha] != 0)
    valid = visible & ordinary & ~is_nodata(samples, layout.nodata)

    all_bands = range(len(layout.bands))
    ranges = [usual_range(samples[band], valid[band]) for band in all_bands]
    exact = _always_exact(layout, alpha, ranges)
    # A band whose own bound allows no change at all is exact too.
    least_change = 1 if "int" in layout.dtype else math.ulp(0)
    exact |= {band for band, bound in enumerate(options.differing_errors) if bound < least_change}
    classes = [
        band for band in all_bands if band not in exact and is_class_map(samples[band], valid[band])
    ]
    if classes and not options.aims_in_units:
        note(_classes_warning(classes, kept=True))
        exact |= set(classes)
    elif classes:
        note(_classes_warning(classes, kept=False))

    fills = {}
    for band in sorted(set(all_bands) - exact - set(classes)):
        fill = undeclared_fill(samples[band], valid[band])
        if fill is not None:
            fills[band] = fill
            valid[band] &= samples[band] != fill
            ranges[band] = usual_range(samples[band], valid[band])

    lossy = [band for band in all_bands if band not in exact]
    unit, gains = _unit_and_gains(layout, ranges, lossy)
    # The colours of a screenshot are few too, but it looks better if they are blended.
    is_colour_picture = layout.is_plain_picture and not layout.shows_grey
    coding = Coding(
        unit,
        gains,
        _display_stretch(layout, samples, valid, ranges, options.bits),
        exact=tuple(sorted(exact)),
        alpha=alpha,
        classes=() if is_colour_picture else tuple(sorted(set(classes) - exact)),
    )
    has_gaps = layout.has_mask or layout.nodata is not None or bool((mask & ~ordinary).any())
    has_clear_entries = any(opacity < 255 for *_, opacity in layout.colormap)
    return Survey(coding, alpha is not None or has_gaps or has_clear_entries, fills, boxes)


def _sample_patches(source: Source) -> _Patches:
    """Take patches from sections in a shuffled order, in batches, until there are enough.

    A section's *turn* is its position in that order.
    """
    layout = source.layout
    sections = raster_sections(*layout.size, len(layout.bands))
    shuffled = np.random.default_rng(0).permutation(len(sections)).tolist()
    wanted = PATCHES * 16 // max(len(layout.bands), 16)
    # If only some sections are read, each of them gives more patches by this factor.
    thinning = max(len(sections) / MAX_SECTIONS, 1)

    def patches_of(turn: int) -> list[Block]:
        section = sections[shuffled[turn]]
        pixels = section.width * section.height
        count = math.ceil(wanted * pixels / (layout.width * layout.height) * thinning)
        return _patches_in(source.read(section), layout, count, seed=turn)

    found: list[Block] = []
    for first in range(0, len(sections), MAX_SECTIONS):
        if first > 0 and len(found) >= wanted // 4:
            break
        turns = range(first, min(first + MAX_SECTIONS, len(sections)))
        # Reading from the top down spares a file in strips from being unpacked again and again.
        by_turn = {turn: patches_of(turn) for turn in sorted(turns, key=shuffled.__getitem__)}
        for turn in turns:
            found += by_turn[turn]
    if not found:
        samples = np.zeros((len(layout.bands), 1, 1, 1), layout.dtype)
        return _Patches(samples, np.zeros((1, 1, 1), bool), [])
    return _Patches(
        np.stack([patch.samples for patch in found], axis=1),
        np.stack([np.asarray(patch.mask) for patch in found]),
        [patch.box for patch in found],
    )


def _patches_in(block: Block, layout: Layout, count: int, seed: int) -> list[Block]:
    """Return copies of up to `count` random patches of a section that hold data."""
    mask = np.ones(block.samples.shape[1:], bool) if block.mask is None else block.mask
    has_data = mask & ~is_nodata(block.samples, layout.nodata).all(0)
    has_data &= np.isfinite(block.samples).any(0)
    if layout.alpha is not None:
        has_data &= block.samples[layout.alpha] != 0

    full_size = min(PATCH_SIDE, layout.width), min(PATCH_SIDE, layout.height)
    candidates = [
        box
        for box in block.box.tiles(PATCH_SIDE)
        if box.size == full_size and has_data[box.within(block.box).slices].any()
    ]
    patches = []
    for index in np.random.default_rng(seed).permutation(len(candidates))[:count]:
        box = candidates[index]
        own_mask = mask[box.within(block.box).slices]
        patches.append(Block(box, block.part(box).samples.copy(), own_mask.copy()))
    return patches


def _true_alpha(layout: Layout, samples: np.ndarray, mode: str, note: Note) -> int | None:
    """Return the band that is transparency, and not a measurement that is only labelled so."""
    if layout.alpha is None or mode == "band":
        return None
    if (
        mode == "auto"
        and not layout.is_plain_picture
        and alpha_looks_like_data(samples[layout.alpha])
    ):
        note(
            f"band {layout.alpha + 1} is labelled alpha but looks like a picture, and is coded as "
            "a band; --alpha mask keeps it exact"
        )
        return None
    return layout.alpha


def _always_exact(layout: Layout, alpha: int | None, ranges: list[Range]) -> set[int]:
    """Return the bands that the model never codes, whatever is asked for."""
    if layout.dtype.endswith("int64"):  # floats cannot hold them
        return set(range(len(layout.bands)))
    # A band whose usual range is empty has no contrast from which to choose a step.
    exact = {band for band, (low, high) in enumerate(ranges) if not high - low > 1e-30}
    if alpha is not None:
        exact.add(alpha)
    if layout.colormap:
        exact.add(0)  # its samples are indexes into the palette
    return exact


def _classes_warning(classes: list[int], kept: bool) -> str:
    noun = "band" if len(classes) == 1 else "bands"
    numbers = ", ".join(str(band + 1) for band in classes)
    outcome = "kept exact" if kept else "changed as far as you allow; --max-error 0 keeps them"
    return f"the values of {noun} {numbers} look like classes or flags, and are {outcome}"


def _unit_and_gains(
    layout: Layout, ranges: list[Range], lossy: list[int]
) -> tuple[float, tuple[float, ...]]:
    """Return the `unit` and the `gains` of a `Coding`, from each band's usual range.

    The bands share one step, and so have a gain of 1, unless a band's contrast differs from the
    median by more than a factor of `BALANCE`.
    """
    gains = np.ones(len(ranges))
    if not lossy:
        return 1.0, tuple(gains.tolist())
    spans = np.array([high - low for low, high in ranges])[lossy]
    usual = float(np.exp(np.median(np.log(spans))))
    gains[lossy] = spans.clip(usual / BALANCE, usual * BALANCE) / spans
    unit = usual / USUAL_SHARE
    if layout.dtype == "uint8":
        unit = min(unit, 255)
    return three_digits(unit), tuple(three_digits(gain) for gain in gains)


def three_digits(value: float) -> float:
    """Round to three significant digits, which keeps the header small."""
    return float(f"{value:.3g}")


def _display_stretch(
    layout: Layout, samples: np.ndarray, valid: np.ndarray, ranges: list[Range], bits: int | None
) -> tuple[Range, ...]:
    """Show a photo as `read_image` does, and each band of a measurement over its usual range."""
    count = len(layout.bands)
    if layout.dtype == "uint8":
        return ((0.0, float(min(layout.white or 255, 255))),) * count
    if bits and samples.dtype.kind != "f":
        return ((0.0, 2.0**bits - 1),) * count

    colours = tuple(label for label in layout.labels if label != "alpha")
    is_photo = colours in (RGB, GREY) or layout.needs_colour_conversion
    if is_photo and not layout.georeference:
        shown = layout.shown
        stretch = default_stretch(samples[shown][valid[shown]])
        if layout.white:
            black = 0.0
            white = float(layout.white)
        else:
            black = stretch.black
            white = stretch.white
        shown_ranges = [ranges[band] for band in shown]
        widest = max(high - low for low, high in shown_ranges)
        is_faint = 8 * widest <= white - black
        if not is_faint:
            return ((black, white),) * count
    return tuple(_with_headroom(low, high) for low, high in ranges)


def _with_headroom(low: float, high: float) -> Range:
    span = high - low
    if not span:
        return low - 1, low + 1
    black = low - span / 16
    white = high + span / 8
    if not 0 < span < math.inf:
        return black, white
    digits = 2 - math.floor(math.log10(span))  # a thousandth of the span is enough
    return round(black, digits), round(white, digits)
