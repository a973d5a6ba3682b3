"""From a plain 8-bit picture to a .clg file."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from PIL import Image

from collage.arrays.extent import Box, crop
from collage.codec import lossless, perceptual
from collage.codec.fill import filled
from collage.codec.format import container
from collage.codec.format.header import Header, Rotation
from collage.codec.format.sections import picture_sections
from collage.codec.hidden_colour import hidden_colour_warning, hides_colour
from collage.codec.model import colour
from collage.codec.model.steps import Steps, step_size
from collage.codec.options import Options
from collage.codec.pictures.colour_planes import to_planes
from collage.codec.planes import PlaneEncoder
from collage.codec.runtime.model import Model
from collage.codec.runtime.products import mixed
from collage.codec.runtime.workers import Workers, spans
from collage.images.bands import alpha_looks_like_data
from collage.images.picture_source import PictureSource
from collage.support.errors import Note
from collage.support.progress import Progress

_INDEXES_PER_OCTAVE = 512
_COLOUR_SAMPLE_SIDE = 200  # of the thumbnail from which the colour axes are chosen
_ROWS_PER_TASK = 128
_MIDDLE_GREY = 127.5


def step_index_for(picture: PictureSource, options: Options) -> int:
    """Return the step index for the requested quality.

    The step is made finer for a low-contrast picture that came from samples of more than 8 bits.
    Viewers will stretch its contrast, which also magnifies its errors.
    """
    return options.step_index + round(_INDEXES_PER_OCTAVE * math.log2(picture.contrast or 1))


class PictureEncoder:
    """An `Encoder` for a picture in memory.

    Args:
        model: The model to code with.
        picture: The picture.
        options: What was asked for.
        note: Called with a warning if colours are dropped under an alpha that may not be
            transparency.
    """

    def __init__(self, model: Model, picture: PictureSource, options: Options, note: Note) -> None:
        self._model = model
        self._picture = picture
        self._options = options
        self._boxes = picture_sections(*picture.layout.size, options.section_side)
        self._alpha_chunks = self._pack_alpha()
        self._alpha_hides = bool(self._alpha_chunks) and self._is_transparency(note)
        self.header = replace(
            options.start_header(picture.layout, model.identity),
            step_index=step_index_for(picture, options),
            transparent=bool(self._alpha_chunks),
            rotation=self._choose_rotation(),
        )
        container.pack_metadata(self.header)  # refuses what is too large, before the work

    def encode(self, step_index: int, rounds: int = 0, keep_size: bool = False) -> Iterator[bytes]:
        """Yield the file piece by piece, as `Encoder.encode` describes."""
        is_perceptual = self._options.tune == "perceptual"
        settings = perceptual.settings(step_index) if is_perceptual else None
        header = replace(self.header, step_index=step_index, perceptual=settings)
        total_ticks = len(self._boxes) * (1 + rounds)
        with (
            Workers(self._options.threads) as workers,
            Progress("encoding", total_ticks, self._options.progress) as bar,
        ):
            encoder = PlaneEncoder(self._model, workers, is_perceptual, rounds, keep_size, bar.tick)
            streams = list(workers.map(partial(self._encode_section, header, encoder), self._boxes))
        return container.write(header, [*streams, *self._alpha_chunks])

    def _alpha_in(self, box: Box) -> Image.Image:
        return crop(self._picture.image, *box).getchannel("A")

    def _pack_alpha(self) -> list[bytes]:
        layout = self._picture.layout
        if layout.alpha is None:
            return []
        chunks = [lossless.pack_alpha(np.asarray(self._alpha_in(box))) for box in self._boxes]
        # A fully opaque alpha is dropped, unless the picture is georeferenced: it may then be one
        # tile of a map, and all tiles need the same bands.
        if set(chunks) == {lossless.OPAQUE} and not layout.georeference:
            return []
        return chunks

    def _is_transparency(self, note: Note) -> bool:
        """Decide whether the colours under a zero alpha may be dropped."""
        if self._options.alpha == "mask":
            return True
        sample = self._picture.central_alpha()
        if alpha_looks_like_data(sample):
            return False
        is_mostly_opaque = 2 * np.count_nonzero(sample == 255) >= np.count_nonzero(sample)
        if not is_mostly_opaque:  # so it is a guess
            blocks = (self._picture.read(box).samples for box in self._boxes)
            if any(hides_colour(samples[:-1], samples[-1]) for samples in blocks):
                note(hidden_colour_warning(len(self._picture.layout.bands) - 1))
        return True

    def _choose_rotation(self) -> Rotation:
        if self._picture.layout.shows_grey:
            return 0, 0, 0
        image = self._picture.image
        size = [min(side, _COLOUR_SAMPLE_SIDE) for side in image.size]
        pixels = np.asarray(image.resize(size, Image.Resampling.NEAREST)) / 255
        if self._alpha_hides:
            visible = pixels[..., 3] > 0
            pixels = np.dstack([filled(pixels[..., band], visible) for band in range(3)])
        return colour.best_rotation(pixels[..., :3])

    def _encode_section(self, header: Header, encoder: PlaneEncoder, box: Box) -> bytes:
        planes = self._read_planes(header, box, encoder.workers)
        visible = None
        if self._alpha_hides:
            visible = np.asarray(self._alpha_in(box)) > 0
            planes = np.stack([filled(plane, visible) for plane in planes])
        steps = Steps.flat(header.step_index, *box.size)
        if header.perceptual:
            luma = planes[0] * step_size(header.step_index)
            offsets = perceptual.offsets_for(luma, header.step_index)
            steps = Steps(header.step_index, offsets, header.perceptual.tilts)
        stream, _ = encoder.encode(planes, visible, steps)
        return stream

    def _read_planes(self, header: Header, box: Box, workers: Workers) -> np.ndarray:
        """Return float32 (3, height, width), in units of the step."""
        matrix = np.float32(1 / (255 * step_size(header.step_index))) * to_planes(header)
        colour_count = matrix.shape[1]
        planes = np.empty((3, box.height, box.width), np.float32)

        def convert(rows: slice) -> None:
            height = rows.stop - rows.start
            piece = crop(self._picture.image, box.left, box.top + rows.start, box.width, height)
            colours = np.stack([np.asarray(band) for band in piece.split()[:colour_count]])
            planes[:, rows] = mixed(matrix, np.subtract(colours, _MIDDLE_GREY, dtype=np.float32))

        workers.each(convert, spans(box.height, _ROWS_PER_TASK))
        return planes
