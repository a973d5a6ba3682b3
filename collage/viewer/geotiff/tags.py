"""A raster's metadata as TIFF tags. GDAL writes them, so they are those of `collage decode`."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import TiffTags
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from collage.images.gdal.write import write_geotiff
from collage.images.layout import Layout
from collage.images.raster import Block
from collage.images.sidecars import PAM
from collage.support.errors import Note


class Field(NamedTuple):
    """The value of a tag, and TIFF's number for its type."""

    type: int
    value: Any


class Metadata(NamedTuple):
    """What GDAL writes for a raster.

    Attributes:
        fields: The GeoTIFF's tags by their numbers.
        sidecar: The `.aux.xml` with what the tags cannot hold. It is usually empty.
    """

    fields: dict[int, Field]
    sidecar: bytes


def metadata_of(layout: Layout, note: Note) -> Metadata:
    """Have GDAL write a GeoTIFF of one pixel with a raster's metadata, and read its tags back.

    Args:
        layout: The raster's layout, with its metadata.
        note: Told of the metadata that a GeoTIFF cannot hold.
    """

    def note_loss(message: str) -> None:
        # The writer's warning may end with advice to keep the `.aux.xml` (PAM) with the file.
        # That advice is replaced, since the server provides the sidecar.
        loss, separator, _ = message.rpartition("; keep ")
        if separator:
            note(f"{loss}; GDAL finds that in a served {PAM}")
        else:
            note(message)

    pixel = replace(layout, width=1, height=1)
    samples = np.zeros((len(layout.bands), 1, 1), layout.dtype)
    mask = np.ones((1, 1), bool) if layout.has_mask else None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "pixel.tif")
        write_geotiff(path, pixel, [Block(pixel.whole, samples, mask)], note_loss)
        sidecar = path.with_name(path.name + PAM)
        return Metadata(_read_fields(path), sidecar.read_bytes() if sidecar.exists() else b"")


def _read_fields(path: Path) -> dict[int, Field]:
    with path.open("rb") as file:
        directory = ImageFileDirectory_v2(file.read(8))
        file.seek(directory.next)
        directory.load(file)
    fields = {}
    for code, value in directory.items():
        field_type = directory.tagtype[code]
        if field_type == TiffTags.ASCII:
            # GDAL's text is UTF-8. Pillow has read it as Latin-1, and would write only ASCII.
            value = value.encode("latin-1")
        fields[code] = Field(field_type, value)
    return fields
