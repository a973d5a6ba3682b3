"""The tags of a TIFF, which say more than GDAL passes on."""

import struct
import warnings
from collections.abc import Callable, Iterable, Mapping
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
_RGB = 2
_PALETTE = 3
_YCBCR = 6
_KEPT_PHOTOMETRICS = (None, WHITE_IS_ZERO, BLACK_IS_ZERO, _RGB, _PALETTE, INKS, _YCBCR, CIELAB)

XMP = 700
GDAL_METADATA = 42112
GDAL_NODATA = 42113
GEOTIFF = (
    33550,  # ModelPixelScale
    33922,  # ModelTiepoint
    34264,  # ModelTransformation
    34735,  # GeoKeyDirectory
    34736,  # GeoDoubleParams
    34737,  # GeoAsciiParams
    50844,  # RPCCoefficient
)
_ASSOCIATED_ALPHA = 1
_IMAGE_DEPTH = 32997
# Bits of the tag NewSubfileType.
_REDUCED = 1
_MASK = 4
_MAX_DIRECTORIES = 256  # More than these cannot all be overviews and masks.

Directory = TiffImagePlugin.ImageFileDirectory_v2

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
READ_BY_GDAL = (
    *TEXT_TAGS,
    *GEOTIFF,
    GDAL_METADATA,
    GDAL_NODATA,
    280,  # MinSampleValue
    281,  # MaxSampleValue
    50908,  # TIFF_RSID
    50909,  # GEO_METADATA
)
_RESOLUTION = (Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit)
_CAMERA = (Tag.Make, Tag.Model)
_ALWAYS_KEPT = (*_RESOLUTION, Tag.Orientation, Tag.InterColorProfile, XMP)
IN_EXIF = (*_CAMERA, *exif.SUBDIRECTORIES)


@dataclass(frozen=True)
class TiffDirectory:
    """The tags of a TIFF's first image.

    Attributes:
        codes: The number of every tag that it has, as often as it has it.
        values: The values of those that this module interprets.
        subdirectories: The tags of the EXIF and the GPS directory.
        has_further_images: Whether the file holds more than that image, its overviews and masks.
    """

    codes: tuple[int, ...] = ()
    values: Mapping[int, Any] = field(default_factory=dict)
    subdirectories: Mapping[int, Mapping[int, Any]] = field(default_factory=dict)
    has_further_images: bool = False

    @property
    def photometric(self) -> int | None:
        """What the samples mean as colours, such as `WHITE_IS_ZERO`."""
        return self.values.get(Tag.PhotometricInterpretation)

    @property
    def is_premultiplied(self) -> bool:
        """Whether the colours have been multiplied by the alpha."""
        kinds = self.values.get(Tag.ExtraSamples, ())
        return _ASSOCIATED_ALPHA in (kinds if isinstance(kinds, tuple) else (kinds,))

    def losses(self) -> list[str]:
        """Return a message for each thing in these tags that is not kept."""
        messages = unkept_tags(self.codes, (*READ_BY_GDAL, *IN_EXIF))
        if len(set(self.codes)) < len(self.codes):
            messages.append("a TIFF tag occurs twice, and only one of its values is kept")
        if self.photometric not in _KEPT_PHOTOMETRICS:
            messages.append(f"its colour space, photometric {self.photometric}, is not kept")
        if _needs_16_bits(self.values.get(Tag.ColorMap, ())):
            messages.append("its palette has colours of 16 bits, of which only 8 are kept")
        return messages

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
        # The artist and the copyright alone do not make a photo. They are kept as text tags too.
        is_photo = any(code in self.values for code in IN_EXIF)
        for code in (*_CAMERA, Tag.Artist, Tag.Copyright):
            if is_photo and code in self.values:
                tags[code] = self.values[code]
        tags.update(self.subdirectories)
        if self.values.get(Tag.Orientation, 1) != 1:
            tags[Tag.Orientation] = self.values[Tag.Orientation]
        try:
            return exif.with_exact_text(tags).tobytes() if tags else b""
        except exif.DAMAGE:
            return None


_INTERPRETED = (
    *(Tag.PhotometricInterpretation, Tag.ExtraSamples, Tag.ColorMap, Tag.Artist, Tag.Copyright),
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

    def load(offset: int | None, group: int | None = None) -> Directory:
        directory = Directory(header, byte_order, group)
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
            codes = _codes_in(file, first, is_big)
            return TiffDirectory(codes, values, subdirectories, _has_further_images(first, load))
    except exif.DAMAGE:
        return TiffDirectory()


def _codes_in(file: IO[bytes], directory: Directory, is_big: bool) -> tuple[int, ...]:
    """List a directory's tags anew, since Pillow keeps only one of those that are repeated."""
    order = "<" if directory.prefix == b"II" else ">"
    count_format = struct.Struct(order + ("Q" if is_big else "H"))
    entry_format = struct.Struct(order + ("H18x" if is_big else "H10x"))
    file.seek(directory.offset)
    (count,) = count_format.unpack(file.read(count_format.size))
    entries = file.read(min(count, 2**16) * entry_format.size)
    # Pillow skips the tags that have no value.
    return tuple(code for (code,) in entry_format.iter_unpack(entries) if code in directory)


def _has_further_images(first: Directory, load: Callable[[int], Directory]) -> bool:
    """Look through all directories. GDAL takes any that calls itself reduced for an overview."""
    if first.get(_IMAGE_DEPTH, 1) not in (1, (1,)):
        return True
    waiting = _linked_offsets(first)
    for _ in range(_MAX_DIRECTORIES):
        if not waiting:
            return False
        directory = load(waiting.pop())
        if not _is_overview_or_mask(directory, first):
            return True
        waiting += _linked_offsets(directory)
    return True


def _linked_offsets(directory: Directory) -> list[int]:
    children = directory.get(Tag.SubIFDs, ())
    offsets = [directory.next, *(children if isinstance(children, tuple) else [children])]
    return [offset for offset in offsets if offset]


def _is_overview_or_mask(directory: Directory, first: Directory) -> bool:
    if not directory.get(Tag.NewSubfileType, 0) & (_REDUCED | _MASK):
        return False
    width = directory.get(Tag.ImageWidth, 0)
    height = directory.get(Tag.ImageLength, 0)
    full_width = first[Tag.ImageWidth]
    full_height = first[Tag.ImageLength]
    # Each side of an overview is rounded, by less than a pixel.
    has_same_shape = abs(width * full_height - height * full_width) <= full_width + full_height
    return has_same_shape and width <= full_width and height <= full_height


def _needs_16_bits(levels: tuple[int, ...]) -> bool:
    """Writers widen a palette of 8 bits by a factor of 257 or 256, or not at all."""
    is_widened = any(all(level % factor == 0 for level in levels) for factor in (257, 256))
    return not is_widened and max(levels) > 255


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
