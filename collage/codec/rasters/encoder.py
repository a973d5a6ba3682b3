"""From a raster to a .clg file, section by section."""

import math
from collections.abc import Iterator
from dataclasses import replace

from collage.codec import perceptual
from collage.codec.format import container
from collage.codec.format.description import Description
from collage.codec.format.header import Header
from collage.codec.format.sections import raster_sections
from collage.codec.model.steps import step_size
from collage.codec.options import Options
from collage.codec.quality import step_index
from collage.codec.rasters.section import AT_ONCE, Bands
from collage.codec.rasters.section_encoder import SectionEncoder
from collage.codec.rasters.survey import survey
from collage.codec.runtime.model import Model
from collage.codec.runtime.workers import Workers
from collage.images.raster import Source
from collage.support.errors import Note
from collage.support.progress import Progress

STEP_PER_RMSE = 4.5  # where the searches start
STEP_PER_QUANTUM = 2.0
_USUAL_STEPS = (step_size(600), step_size(3400))  # that the model knows well


class RasterEncoder:
    def __init__(self, model: Model, source: Source, options: Options, note: Note) -> None:
        self.model, self.source, self.options = model, source, options
        layout, bound, rmse = source.layout, options.max_error, options.rmse
        if options.strip:
            layout = replace(layout, exif=b"", xmp=b"")
        in_units, lossless = bound is not None or rmse is not None, bound == 0 or (bound or 1) < 1
        said: list[str] = []
        found = survey(source, options.alpha, options.bits, not in_units, said.append)
        for line in said if not (bound == 0 or (lossless and layout.dtype[0] != "f")) else ():
            note(line)
        coding, self.step_index = found.coding, step_index(options.level, options.tune)
        if in_units:
            quantum = 2 * (bound or 0) + (layout.dtype[0] != "f" or not bound)
            step = min(
                max(STEP_PER_RMSE * rmse if rmse else STEP_PER_QUANTUM * quantum, 1e-30), 1e30
            )
            # Under a bound the residuals can take the lowest bits, which the model is not made for.
            step = step if rmse else max(step, coding.unit * step_size(0) / 4)
            unit = float(
                f"{min(max(coding.unit, step / _USUAL_STEPS[1]), step / _USUAL_STEPS[0]):.3g}"
            )
            coding = replace(
                coding, unit=unit, gains=(1.0,) * len(coding.gains), max_error=bound, rmse=rmse
            )
            self.step_index = round(512 * (math.log2(step / unit) + 7))
        self.boxes = raster_sections(*layout.size, len(layout.bands))
        self.bands, grey = Bands(Description(layout, coding)), layout.shows_grey
        metadata = {
            "profile": layout.profile,
            "place": layout.georeference,
            "exif": layout.exif,
            "xmp": layout.xmp,
        }
        header = Header(*layout.size, grey, model.identity, 0, (0, 0, 0), alpha=found.transparent)
        self.header = replace(header, raster=self.bands.description, **metadata)  # type: ignore[arg-type]
        container.metadata_chunks(self.header)  # refuses what is too large, before the work

    def pieces(self, index: int, rounds: int = 0, keep_size: bool = False) -> Iterator[bytes]:
        """The file at this step index, after `rounds` of refinement."""
        tuned = (
            perceptual.settings(index)._replace(chroma_gain=0)
            if self.options.tune == "perceptual"
            else None
        )
        header = replace(self.header, step_index=index, perceptual=tuned)
        with (
            Workers(self.options.threads) as workers,
            Progress("encoding", len(self.boxes), self.options.progress) as bar,
        ):
            encoder = SectionEncoder(self.model, header, self.bands, workers, rounds, keep_size)
            yield from container.write(
                header,
                bar.counting(workers.map(encoder, map(self.source.read, self.boxes), AT_ONCE)),
            )
