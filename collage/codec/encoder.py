"""From a picture to a .clg file."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from PIL import Image

from collage.codec import perceptual
from collage.codec.format import alpha, colour, container
from collage.codec.format.entropy import Writer
from collage.codec.format.header import MAX_STEP_INDEX, Header
from collage.codec.format.sections import picture_sections
from collage.codec.format.steps import Steps, step_size
from collage.codec.runtime.model import Code, Model
from collage.codec.runtime.products import mixed
from collage.codec.runtime.stream import make_plan, write_code
from collage.codec.runtime.workers import Workers, spans
from collage.errors import CollageError
from collage.images import geo
from collage.images.extent import Box, crop
from collage.methods import nearest_setting
from collage.progress import Progress

RATE_TOLERANCE = 0.007
TYPICAL_STEP_INDEX = 2000


def encode_planes(
    model: Model,
    planes: np.ndarray,
    steps: Steps,
    with_offsets: bool,
    workers: Workers,
    rounds: int = 0,
    keep_size: bool = False,
    tick: Callable[[], object] = bool,
) -> tuple[bytes, Code]:
    """planes: float32 (3, height, width) in steps. `tick` is called once, and again for each round of refinement."""
    plan, writer = make_plan(model, planes, steps, workers), Writer(model.coders)
    levels: list[tuple[np.ndarray, ...]] = [plan.coarse, plan.fine]
    if rounds:
        try:
            from collage.codec.network.refine import refine
        except ImportError as error:
            raise CollageError(f"an effort above 1 needs {error.name}, which is not installed") from error
        levels = [(latents,) for latents in refine(model.file, plan, planes, steps, rounds, keep_size, tick)]
    else:
        tick()
    code = write_code(model, writer, plan.base, levels, steps, with_offsets, workers)
    return writer.finish(), code


def file_near(size: float, rounds: int, at_step: Callable[[int, int, bool], bytes]) -> bytes:
    """The file that comes nearest to `size` bytes. at_step: from a step index, `rounds` and `keep_size` to a file."""
    tried = cache(lambda index: at_step(index, 0, False))
    indexes = range(MAX_STEP_INDEX, -1, -1)
    index = nearest_setting(lambda index: len(tried(index)), size, indexes, TYPICAL_STEP_INDEX, RATE_TOLERANCE)
    plain = tried(index)
    if not rounds:
        return plain
    refined = at_step(index, rounds, True)
    return refined if abs(len(refined) - size) <= max(abs(len(plain) - size), 0.02 * size) else plain


class Encoder:
    """Encodes one image, as `as_image` gives it."""

    def __init__(
        self, model: Model, image: Image.Image, tuned: bool = False, threads: int | None = None, progress: bool = False
    ) -> None:
        self.model, self.image, self.tuned, self.threads, self.progress = model, image, tuned, threads, progress
        self.boxes = picture_sections(*image.size)
        profile, place = image.info.get("icc_profile") or b"", image.info.get(geo.INFO_KEY)
        self.alphas = [alpha.pack(crop(image, *box).getchannel("A")) for box in self.boxes if image.mode.endswith("A")]
        # An opaque band says nothing, but the tiles of a map must agree in their bands.
        if not place and set(self.alphas) == {b"\xff"}:
            self.alphas = []
        grey, rotation = image.mode.startswith("L"), (0, 0, 0)
        if not grey:
            sample = image.resize([min(side, 200) for side in image.size], Image.Resampling.NEAREST)
            rotation = colour.best_rotation(np.asarray(sample)[..., :3] / 255)
        self.header = Header(*image.size, grey, model.identity, 0, rotation, profile, place, bool(self.alphas))
        container.metadata_chunks(self.header)  # refuses what is too large, before the work

    def at_step(self, index: int, rounds: int = 0, keep_size: bool = False) -> bytes:
        """The file at this step index, after `rounds` of refinement."""
        header = replace(self.header, step_index=index, perceptual=perceptual.settings(index) if self.tuned else None)
        total = len(self.boxes) * (1 + rounds)
        with Workers(self.threads) as workers, Progress("encoding", total, self.progress) as progress:
            section = partial(self._section, header, workers, rounds, keep_size, progress.tick)
            return b"".join(container.write(header, [*workers.map(section, self.boxes), *self.alphas]))

    def _section(
        self, header: Header, workers: Workers, rounds: int, keep_size: bool, tick: Callable[[], object], box: Box
    ) -> bytes:
        size, steps = step_size(header.step_index), Steps.flat(header.step_index, *box.size)
        matrix = np.float32(1 / (255 * size)) * colour.to_planes(header)
        planes = np.empty((3, box.height, box.width), np.float32)

        def band(rows: slice) -> None:
            piece = crop(self.image, box.left, box.top + rows.start, box.width, rows.stop - rows.start)
            bands = np.stack([np.asarray(band) for band in piece.split()[: matrix.shape[1]]])
            planes[:, rows] = mixed(matrix, np.subtract(bands, 127.5, dtype=np.float32))

        workers.each(band, spans(box.height, 128))
        if header.perceptual:
            steps = Steps(
                header.step_index, perceptual.offsets_for(planes[0] * size, header.step_index), header.perceptual[:2]
            )
        return encode_planes(self.model, planes, steps, bool(header.perceptual), workers, rounds, keep_size, tick)[0]
