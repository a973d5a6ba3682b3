"""From a raster to a .clg file, section by section."""

import math
from collections.abc import Iterator
from dataclasses import replace

from collage.arrays.extent import Box
from collage.codec import perceptual
from collage.codec.format import container
from collage.codec.format.header import Coding, Header
from collage.codec.hidden_colour import hidden_colour_warning, hides_colour
from collage.codec.model.steps import step_size
from collage.codec.options import Options
from collage.codec.planes import PlaneEncoder
from collage.codec.rasters.components import nearest_step_index
from collage.codec.rasters.section import SECTIONS_AT_ONCE, LossyBands
from collage.codec.rasters.section_encoder import SectionEncoder
from collage.codec.rasters.survey import survey, three_digits
from collage.codec.runtime.model import Model
from collage.codec.runtime.workers import Workers
from collage.images.layout import Layout
from collage.images.raster import Block, Source
from collage.support.errors import Note
from collage.support.progress import Progress

# Where each section's search for its step starts.
STEP_PER_RMSE = 4.5
STEP_PER_QUANTUM = 2.0
# The range of steps that the model knows well.
_FINEST_USUAL_STEP = step_size(600)
_COARSEST_USUAL_STEP = step_size(3400)

_MAX_GAIN = 1e6
_ESTIMATE_WINDOWS = 4  # from which the error of a file with no aim is estimated
_ESTIMATE_SIDE = 96


class RasterEncoder:
    """An `Encoder` that reads its source section by section.

    Args:
        model: The model to code with.
        source: The raster.
        options: What was asked for.
        note: Called with a warning for each guess about the data. If the options have no aim (a
            quality, a size or an error), it is also told the estimated error.
        all_exact: Whether to keep every band exact, whatever the aim.
        in_place_of: The header of a lossy file, if this lossless one is to take its place.
    """

    def __init__(
        self,
        model: Model,
        source: Source,
        options: Options,
        note: Note,
        all_exact: bool = False,
        in_place_of: Header | None = None,
    ) -> None:
        self._model = model
        self._source = source
        self._options = options
        self._note = note
        layout = source.layout

        # No guess can do harm to a lossless file.
        is_lossless = all_exact or _is_lossless(layout, options)
        note_guess: Note = (lambda _: None) if is_lossless else note
        self._survey = survey(source, options, note_guess)
        coding = self._survey.coding
        step_index = options.step_index
        if all_exact:
            coding = replace(coding, exact=tuple(range(len(layout.bands))))
        elif options.aims_in_units:
            coding, step_index = _coding_in_units(coding, layout, options)
        self._lossy_bands = LossyBands(layout, coding)
        self.header = replace(
            options.start_header(layout, model.identity),
            step_index=step_index,
            transparent=self._survey.transparent,
            coding=coding,
        )
        if in_place_of:
            coding = replace(coding, in_place_of=in_place_of.step_index)
            self.header = replace(self.header, coding=coding, made_for_bpp=in_place_of.made_for_bpp)
        container.pack_metadata(self.header)  # refuses what is too large, before the work

        # If a band is only assumed to be transparency, `_read` warns once when it hides colours.
        is_guess = options.alpha == "auto" and coding.alpha is not None
        self._watches_alpha = is_guess and options.max_error != 0 and bool(coding.lossy)

    def encode(self, step_index: int, rounds: int = 0, keep_size: bool = False) -> Iterator[bytes]:
        """Yield the file piece by piece, as `Encoder.encode` describes."""
        is_perceptual = self._options.tune == "perceptual"
        # Principal components are no chroma, so they get no gain.
        settings = perceptual.settings(step_index)._replace(chroma_gain=0)
        header = replace(
            self.header, step_index=step_index, perceptual=settings if is_perceptual else None
        )
        boxes = container.sections(header)
        with (
            Workers(self._options.threads) as workers,
            Progress("encoding", len(boxes), self._options.progress) as bar,
        ):
            plane_encoder = PlaneEncoder(self._model, workers, is_perceptual, rounds, keep_size)
            encoder = SectionEncoder(header, self._lossy_bands, plane_encoder, self._survey.fills)
            sections = workers.map(encoder.encode, map(self._read, boxes), SECTIONS_AT_ONCE)
            yield from container.write(header, bar.counting(sections))
            if not self._options.has_aim and self._lossy_bands.coding.lossy:
                self._note(_lossy_warning(header, self._estimate_rmse(encoder)))

    def _read(self, box: Box) -> Block:
        block = self._source.read(box)
        coding = self._lossy_bands.coding
        if self._watches_alpha and coding.alpha is not None:  # noqa: SIM102
            if hides_colour(block.samples[coding.lossy], block.samples[coding.alpha]):
                self._note(hidden_colour_warning(coding.alpha))
                self._watches_alpha = False
        return block

    def _estimate_rmse(self, encoder: SectionEncoder) -> float:
        """Code and decode a few windows from all over the raster."""
        layout = self._source.layout
        patches = self._survey.boxes
        spacing = max(len(patches) // _ESTIMATE_WINDOWS, 1)
        total = 0.0
        count = 0
        chosen = patches[::spacing][:_ESTIMATE_WINDOWS]
        for patch in sorted(chosen, key=lambda box: box.top):
            window = Box(patch.left, patch.top, _ESTIMATE_SIDE, _ESTIMATE_SIDE)
            block = self._source.read(window.overlap(layout.whole) or patch)
            error = encoder.squared_error(block)
            total += error.total
            count += error.samples
        return math.sqrt(total / max(count, 1))


def _is_lossless(layout: Layout, options: Options) -> bool:
    if options.max_error is None:
        return False
    return options.max_error == 0 or (options.max_error < 1 and "int" in layout.dtype)


def _coding_in_units(coding: Coding, layout: Layout, options: Options) -> tuple[Coding, int]:
    """Return the coding and the step index for an `rmse` or a bound. All bands share the step."""
    if options.rmse is not None:
        step = STEP_PER_RMSE * options.rmse
    else:
        bound = options.max_error or 0
        are_whole = "int" in layout.dtype or bound == 0
        quantum = 2 * bound + 1 if are_whole else 2 * bound
        step = STEP_PER_QUANTUM * quantum
    step = min(max(step, 1e-30), 1e30)
    if options.rmse is None:
        # The residuals can take the lowest bits, which the model is not made for.
        step = max(step, coding.unit * step_size(0) / 4)

    # The model sees only step / unit, and the encoder may choose any unit. So the unit is adjusted
    # until that ratio lies in the range that the model knows well.
    unit = max(coding.unit, step / _COARSEST_USUAL_STEP)
    unit = three_digits(min(unit, step / _FINEST_USUAL_STEP))
    gains = [1.0] * len(coding.gains)
    if options.differing_errors:  # so that each band's step fits its own bound
        for band in coding.lossy:
            ratio = options.max_error / options.band_errors[band]
            gains[band] = three_digits(min(ratio, _MAX_GAIN))
    coding = replace(
        coding,
        unit=unit,
        gains=tuple(gains),
        max_error=options.max_error,
        band_errors=options.differing_errors,
        max_relative_error=options.max_relative_error,
        rmse=options.rmse,
    )
    return coding, nearest_step_index(step / unit)


def _lossy_warning(header: Header, rmse: float) -> str:
    bands = header.layout.bands
    units = {band.unit if band.scale == 1 else None for band in bands}
    unit = units.pop() if len(units) == 1 else None
    rounded = float(f"{rmse:.2g}")
    size = f"{rounded:g} {unit}" if unit else f"{rounded:g} in the data's units"
    return (
        f"the result is lossy: its RMS error is roughly {size}, and single samples can be off by "
        "ten times that or more; --max-error sets a bound"
    )
