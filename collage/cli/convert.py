"""Encoding and decoding one file. These jobs may run in another process, so they tell nothing: they return it."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from collage.codec import api
from collage.codec.options import Options
from collage.support.errors import CollageError, Note, about
from collage.support.files import atomic, open_seekable

if TYPE_CHECKING:
    from collage.codec.decoding import View

STREAM = Path("-")  # standard input or output


@dataclass(frozen=True)
class Place:
    """A file. name: as the user knows it. path: as any process finds it."""

    name: str
    path: Path

    @classmethod
    def of(cls, path: Path) -> "Place":
        return cls(str(path), path.absolute())


@contextmanager
def streams(source: Path, target: Path, suffix: str) -> Iterator[tuple[Place, Place]]:
    """A `-` stands for a scratch file, which is filled from standard input or sent to standard output."""
    with ExitStack() as stack:
        places = [Place.of(source), Place.of(target)]
        folder = (
            Path(stack.enter_context(tempfile.TemporaryDirectory()))
            if STREAM in (source, target)
            else Path()
        )
        if target == STREAM:
            if sys.stdout.isatty():
                raise CollageError("standard output is a terminal; redirect it, or give -o a file")
            places[1] = Place("standard output", folder / f"out{suffix}")
        if source == STREAM:
            places[0] = Place("standard input", folder / "in")
            with atomic(places[0].path) as scratch, scratch.open("wb") as file:
                shutil.copyfileobj(sys.stdin.buffer, file)
        try:
            yield places[0], places[1]
        except CollageError as error:
            raise CollageError(as_named(str(error), *places)) from error
        if target == STREAM:
            _send(places[1].path)


def as_named(message: str, *places: Place) -> str:
    for place in places:
        message = message.replace(str(place.path), place.name)
    return message


def _send(path: Path) -> None:
    try:
        with path.open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
        )  # or Python would fail again as it ends
        raise CollageError(f"cannot write standard output: {error.strerror}") from error


@dataclass(frozen=True)
class Encoding:
    options: Options

    def __call__(self, source: Place, target: Place, note: Note) -> str:
        from collage.codec.encoding import encoded
        from collage.images.raster_files import open_if_raster
        from collage.images.read import read_open_image

        with (
            open_seekable(source.path) as file,
            open_if_raster(file, source.path, source.path, note) as raster,
        ):
            image = raster or read_open_image(
                file, source.path, source.path, self.options.bits, note
            )
            with about(source.path), atomic(target.path) as scratch, scratch.open("wb") as out:
                out.writelines(encoded(image, self.options, note, file.seek(0, os.SEEK_END)))
        with api.opened(target.path, whole=False) as written:
            return f"{target.name}: {written.length} bytes, {api.describe(written).bpp:.4f} bpp"


@dataclass(frozen=True)
class Decoding:
    scale: float
    region: Sequence[int] | None
    bands: Sequence[int] | None
    cog: bool
    model: Path | None
    threads: int | None
    progress: bool

    def __call__(self, source: Place, target: Place, note: Note) -> str:
        from collage.images.write import image_format, write_picture

        with api.viewed(
            source.path,
            self.scale,
            self.region,
            self.bands,
            self.model,
            self.threads,
            self.progress,
        ) as view:
            tiff, header = image_format(target.path, view.box.size) == "TIFF", view.file.header
            # Pillow writes a photo's TIFF, since it can hold the EXIF there.
            photo = not header.raster or (
                header.exif and header.raster.layout.dtype == "uint8" and not header.place
            )
            if tiff and (self.cog or self.bands or not photo):
                _write_raster(view, target.path, self.cog, note)
            else:
                if header.raster and (
                    header.raster.layout.dtype != "uint8" or header.bands > len(header.mode)
                ):
                    note(
                        f"{target.name} is an 8-bit picture of the raster; write a .tif to keep its bands and units"
                    )
                write_picture(target.path, view.picture(), note, progress=self.progress)
        return f"{target.name}: {view.box.width}x{view.box.height} px"


def _write_raster(view: "View", path: Path, cog: bool, note: Note) -> None:
    from collage.images.gdal.write import write_geotiff

    raster = view.file.header.raster
    classes = bool(raster and set(raster.coding.exact) - {raster.coding.alpha})
    write_geotiff(path, *view.raster(), note, cog, smooth=not classes)
