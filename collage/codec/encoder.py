"""From a picture to a .clg file."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from PIL import Image

from collage.arrays.extent import Box, central_crop, crop
from collage.codec import perceptual
from collage.codec.fill import filled
from collage.codec.format import alpha, container
from collage.codec.format.entropy import Writer
from collage.codec.format.header import Header
from collage.codec.format.planes import to_planes
from collage.codec.format.sections import picture_sections
from collage.codec.model import colour
from collage.codec.model.steps import Steps, step_size
from collage.codec.options import Options
from collage.codec.quality import step_index
from collage.codec.runtime.model import Code, Model
from collage.codec.runtime.products import mixed
from collage.codec.runtime.stream import make_plan, write_code
from collage.codec.runtime.workers import Workers, spans
from collage.images import geo
from collage.images.bands import is_picture
from collage.images.depth import CONTRAST_KEY
from collage.support.errors import CollageError
from collage.support.progress import Progress


def encode_planes(
    model: Model,
    planes: np.ndarray,
    valid: np.ndarray | None,
    steps: Steps,
    with_offsets: bool,
    workers: Workers,
    rounds: int = 0,
    keep_size: bool = False,
    tick: Callable[[], object] = bool,
) -> tuple[bytes, Code]:
    """planes: float32 (3, height, width) in steps. `tick` is called once, and again for each round of refinement."""
    plan, writer = make_plan(model, planes, valid, steps, workers), Writer(model.coders)
    levels: list[tuple[np.ndarray, ...]] = [plan.coarse, plan.fine]
    if rounds:
        try:
            from collage.codec.network.refine import refine
        except ImportError as error:
            raise CollageError(
                f"an effort above 1 needs {error.name}, which is not installed"
            ) from error
        levels = [
            (latents,)
            for latents in refine(model.file, plan, planes, steps, rounds, keep_size, tick)
        ]
    else:
        tick()
    code = write_code(model, writer, plan.base, levels, steps, with_offsets, workers)
    return writer.finish(), code


def step_index_for(image: Image.Image, options: Options) -> int:
    """A faint picture from deep samples will be looked at stretched, and its errors with it."""
    return step_index(options.level, options.tune) + round(
        512 * math.log2(image.info.get(CONTRAST_KEY, 1))
    )


class Encoder:
    """Encodes one image, as `as_image` gives it."""

    def __init__(self, model: Model, image: Image.Image, options: Options) -> None:
        self.model, self.image, self.options, self.boxes = (
            model,
            image,
            options,
            picture_sections(*image.size),
        )
        self.step_index = step_index_for(image, options)
        place = image.info.get(geo.INFO_KEY)
        self.alphas = [
            alpha.pack(crop(image, *box).getchannel("A"))
            for box in self.boxes
            if image.mode.endswith("A")
        ]
        # An opaque band says nothing, but the tiles of a map must agree in their bands.
        if not place and set(self.alphas) == {b"\xff"}:
            self.alphas = []
        self.hides = bool(self.alphas) and not is_picture(
            np.asarray(central_crop(image, 1024).getchannel("A"))
        )
        grey, rotation = image.mode.startswith("L"), (0, 0, 0)
        if not grey:
            sample = (
                np.asarray(
                    image.resize([min(side, 200) for side in image.size], Image.Resampling.NEAREST)
                )
                / 255
            )
            if self.hides:
                sample = np.dstack(
                    [filled(sample[..., band], sample[..., 3] > 0) for band in range(3)]
                )
            rotation = colour.best_rotation(sample[..., :3])
        profile, exif, xmp = (image.info.get(key) or b"" for key in ("icc_profile", "exif", "xmp"))
        self.header = Header(
            *image.size, grey, model.identity, 0, rotation, profile, place, bool(self.alphas)
        )
        if not options.strip:
            self.header = replace(self.header, exif=exif, xmp=xmp)
        container.metadata_chunks(self.header)  # refuses what is too large, before the work

    def pieces(self, index: int, rounds: int = 0, keep_size: bool = False) -> Iterator[bytes]:
        """The file at this step index, after `rounds` of refinement."""
        tuned = perceptual.settings(index) if self.options.tune == "perceptual" else None
        header, total = (
            replace(self.header, step_index=index, perceptual=tuned),
            len(self.boxes) * (1 + rounds),
        )
        with (
            Workers(self.options.threads) as workers,
            Progress("encoding", total, self.options.progress) as bar,
        ):
            section = partial(self._section, header, workers, rounds, keep_size, bar.tick)
            return container.write(header, [*workers.map(section, self.boxes), *self.alphas])

    def _section(
        self,
        header: Header,
        workers: Workers,
        rounds: int,
        keep_size: bool,
        tick: Callable[[], object],
        box: Box,
    ) -> bytes:
        size, steps = step_size(header.step_index), Steps.flat(header.step_index, *box.size)
        matrix = np.float32(1 / (255 * size)) * to_planes(header)
        planes, valid = np.empty((3, box.height, box.width), np.float32), None

        def band(rows: slice) -> None:
            piece = crop(
                self.image, box.left, box.top + rows.start, box.width, rows.stop - rows.start
            )
            bands = np.stack([np.asarray(band) for band in piece.split()[: matrix.shape[1]]])
            planes[:, rows] = mixed(matrix, np.subtract(bands, 127.5, dtype=np.float32))

        workers.each(band, spans(box.height, 128))
        if self.hides:
            valid = np.asarray(crop(self.image, *box).getchannel("A")) > 0
            planes = np.stack([filled(plane, valid) for plane in planes])
        if tuned := header.perceptual:
            steps = Steps(
                header.step_index,
                perceptual.offsets_for(planes[0] * size, header.step_index),
                tuned[:2],
            )
        return encode_planes(
            self.model, planes, valid, steps, bool(tuned), workers, rounds, keep_size, tick
        )[0]
