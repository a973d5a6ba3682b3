"""The tags of a TIFF's first directory, which say more than GDAL passes on."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import IO, Any

from PIL import ExifTags, Image, TiffImagePlugin, TiffTags

from collage.images import exif
from collage.support.errors import listed
from collage.support.files import first_bytes

Tag = ExifTags.Base

# Values of the tag PhotometricInterpretation.
WHITE_IS_ZERO = 0
BLACK_IS_ZERO = 1
INKS = 5
CIELAB = 8

XMP = 700
GDAL_METADATA = 42112
GDAL_NODATA = 42113
GEOTIFF = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
_ASSOCIATED_ALPHA = 1

# Text tags, with the names under which GDAL reports them.
TEXT_TAGS = {
    269: "TIFFTAG_DOCUMENTNAME",
    270: "TIFFTAG_IMAGEDESCRIPTION",
    305: "TIFFTAG_SOFTWARE",
    306: "TIFFTAG_DATETIME",
    315: "TIFFTAG_ARTIST",
    316: "TIFFTAG_HOSTCOMPUTER",
    33432: "TIFFTAG_COPYRIGHT",
}
# How the samples are laid out and packed. They describe the file, and not the image.
STRUCTURE = (
    *(254, 255, 256, 257, 258, 259, 262, 263, 266, 273, 277, 278, 279, 284, 292, 293, 297),
    *(317, 320, 322, 323, 324, 325, 330, 332, 334, 338, 339, 347, *range(512, 522)),
    *(529, 530, 531, 532, 32995, 32996, 32997, 32998, 50674),
)
# What GDAL reports in its own terms.
READ_BY_GDAL = (*TEXT_TAGS, *GEOTIFF, GDAL_METADATA, GDAL_NODATA, 280, 281, 50908, 50909)
_RESOLUTION = (Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit)
_CAMERA = (Tag.Make, Tag.Model)
_ALWAYS_KEPT = (*_RESOLUTION, Tag.Orientation, Tag.InterColorProfile, XMP)
IN_EXIF = (*_CAMERA, *exif.SUBDIRECTORIES)


@dataclass(frozen=True)
class TiffDirectory:
    """The tags of a TIFF's first image.

    Attributes:
        codes: The number of every tag that it has.
        values: The values of those that this module interprets.
        subdirectories: The tags of the EXIF and the GPS directory.
    """

    codes: tuple[int, ...] = ()
    values: Mapping[int, Any] = field(default_factory=dict)
    subdirectories: Mapping[int, Mapping[int, Any]] = field(default_factory=dict)

    @property
    def photometric(self) -> int | None:
        """What the samples mean as colours, such as `WHITE_IS_ZERO`."""
        return self.values.get(Tag.PhotometricInterpretation)

    @property
    def is_premultiplied(self) -> bool:
        """Whether the colours have been multiplied by the alpha."""
        kinds = self.values.get(Tag.ExtraSamples, ())
        return _ASSOCIATED_ALPHA in (kinds if isinstance(kinds, tuple) else (kinds,))

    def blob(self, code: int) -> bytes:
        """Return the value of a tag that holds bytes, such as the XMP."""
        value = self.values.get(code, b"")
        if isinstance(value, tuple) and len(value) == 1:
            value = value[0]
        if isinstance(value, str):
            return value.encode("latin-1", "replace")
        return value if isinstance(value, bytes) else b""

    def exif(self) -> bytes | None:
        """Return the tags that are about the photo as EXIF, or None if they are damaged."""
        tags = Image.Exif()
        for code in (*_CAMERA, Tag.Artist, Tag.Copyright):
            if code in self.values:
                tags[code] = self.values[code]
        tags.update(self.subdirectories)
        if self.values.get(Tag.Orientation, 1) != 1:
            tags[Tag.Orientation] = self.values[Tag.Orientation]
        try:
            return tags.tobytes() if tags else b""
        except exif.DAMAGE:
            return None


_INTERPRETED = (
    *(Tag.PhotometricInterpretation, Tag.ExtraSamples, Tag.Artist, Tag.Copyright),
    *_ALWAYS_KEPT,
    *IN_EXIF,
)


def read_directory(file: IO[bytes]) -> TiffDirectory:
    """Read the first directory of a TIFF or BigTIFF. A damaged one counts as empty."""
    header = first_bytes(file, 16)
    byte_order = header[:2]
    is_big = b"+" in header[2:4]
    # Pillow recognises a BigTIFF only by the little-endian signature.
    header = b"II+\0" + header[4:] if is_big else header[:8]

    def load(offset: int | None, group: int | None = None) -> TiffImagePlugin.ImageFileDirectory_v2:
        directory = TiffImagePlugin.ImageFileDirectory_v2(header, byte_order, group)
        file.seek(directory.next if offset is None else offset)
        directory.load(file)
        return directory

    try:
        with warnings.catch_warnings(action="ignore"):
            first = load(None)
            values = {code: first[code] for code in _INTERPRETED if code in first}
            subdirectories = {}
            for code in exif.SUBDIRECTORIES:
                if code in values:
                    subdirectories[int(code)] = dict(load(values[code], code))
                    # It is an offset into this file, and means nothing elsewhere.
                    subdirectories[code].pop(ExifTags.IFD.Interop, None)
            return TiffDirectory(tuple(first), values, subdirectories)
    except exif.DAMAGE:
        return TiffDirectory()


def unkept_tags(codes: Iterable[int], also_kept: Iterable[int]) -> list[str]:
    """Return a message that names the tags which are lost, or no message if there are none."""
    kept = {*STRUCTURE, *_ALWAYS_KEPT, *also_kept}
    names = []
    for code in sorted(set(codes) - kept):
        name = TiffTags.lookup(code).name
        names.append(str(code) if name == "unknown" else f"{code} ({name})")
    if not names:
        return []
    if len(names) == 1:
        return [f"the TIFF tag {names[0]} is not kept"]
    return [f"the TIFF tags {listed(names)} are not kept"]
