"""Everything that is known about a raster, except for its samples. Nothing here needs NumPy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from collage.arrays.extent import Box, Grid, check_size
from collage.images import geo, resolution
from collage.support.errors import CollageError

MAX_BANDS = 1024
DTYPES = (
    *("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64"),
    *("float32", "float64"),
)

# The colour labels of bands. They are GDAL's, except for Lab, for which GDAL has none.
GREY = ("gray",)
RGB = ("red", "green", "blue")
CMYK = ("cyan", "magenta", "yellow", "black")
LAB = ("cie_l", "cie_a", "cie_b")

WHITE_TAG = "MAXVAL"  # the value of white, where that is not one less than a power of two

Colour = tuple[int, int, int, int]
Tags = Mapping[str, Mapping[str, str]]


@dataclass(frozen=True)
class Band:
    """What is known about one band of a raster.

    Attributes:
        description: Its name, such as "near infrared".
        colour: GDAL's colour label, such as "red", "gray" or "alpha".
        scale: A sample stands for the value `sample * scale + offset`.
        offset: See `scale`.
        unit: The unit of that value.
        tags: Its metadata. A key from one of GDAL's named domains is written "DOMAIN:KEY".
        class_names: The name of each value of a class map, from 0 on.
        attribute_table: GDAL's raster attribute table, as XML.
    """

    description: str | None = None
    colour: str = "undefined"
    scale: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)
    class_names: tuple[str, ...] = ()
    attribute_table: str | None = None


def labelled_bands(labels: Sequence[str]) -> tuple[Band, ...]:
    """Return bands that have nothing but these colour labels."""
    return tuple(Band(colour=label) for label in labels)


def labels_of_mode(mode: str) -> tuple[str, ...]:
    """Return the colour labels of a picture in mode L, LA, RGB or RGBA."""
    colours = GREY if mode.startswith("L") else RGB
    return (*colours, "alpha") if mode.endswith("A") else colours


def exact_nodata(nodata: float | None, dtype: str) -> float | None:
    """Return a no-data value as a float, or as an int for 64-bit integers, which floats round."""
    if nodata is None:
        return None
    if not dtype.endswith("int64") or not float(nodata).is_integer():
        return float(nodata)
    greatest = 2**64 - 1 if dtype == "uint64" else 2**63 - 1
    if nodata == greatest + 1:  # the greatest value, after a trip through a float
        return greatest
    return int(nodata)


@dataclass(frozen=True)
class Layout:
    """The size, type and metadata of a raster. Most fields are those of `Raster`."""

    width: int
    height: int
    dtype: str
    bands: tuple[Band, ...]
    nodata: float | None = None
    has_mask: bool = False
    georeference: geo.Georeference | None = None
    tags: Tags = field(default_factory=dict)
    colormap: tuple[Colour, ...] = ()
    profile: bytes = b""
    exif: bytes = b""
    xmp: bytes = b""
    bits: int | None = None
    white_is_zero: bool = False
    premultiplied: bool = False

    def __post_init__(self) -> None:
        check_size(self.width, self.height)
        if self.dtype not in DTYPES:
            raise CollageError(
                f"its samples are {self.dtype}, and neither integers nor real numbers"
            )
        if not 0 < len(self.bands) <= MAX_BANDS:
            raise CollageError(f"a raster may have 1 to {MAX_BANDS} bands, not {len(self.bands)}")
        if self.bits is not None and not self._can_have_bits(self.bits):
            raise CollageError(f"samples of type {self.dtype} cannot have {self.bits!r} bits")

    def _can_have_bits(self, bits: int) -> bool:
        if not self.dtype.startswith("uint") or type(bits) is not int:
            return False
        return 0 < bits < int(self.dtype.removeprefix("uint"))

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height."""
        return self.width, self.height

    @property
    def whole(self) -> Box:
        """All of the pixels."""
        return Box(0, 0, self.width, self.height)

    @property
    def labels(self) -> tuple[str, ...]:
        """The colour label of each band."""
        return tuple(band.colour for band in self.bands)

    @property
    def alpha(self) -> int | None:
        """The first band that is labelled alpha. It may really hold a measurement."""
        if "alpha" not in self.labels[1:]:
            return None
        return self.labels.index("alpha", 1)

    @property
    def shown(self) -> list[int]:
        """The bands from which a picture takes its colours."""
        for labels in (RGB, CMYK, LAB):
            if set(labels) <= set(self.labels):
                return [self.labels.index(label) for label in labels]
        others = [index for index in range(len(self.bands)) if index != self.alpha]
        if len(others) < 3 or self.colormap:
            return others[:1]
        return others[:3]

    @property
    def hidden_bands(self) -> list[int]:
        """The bands that a picture leaves out."""
        used = [*self.shown, self.alpha]
        return [index for index in range(len(self.bands)) if index not in used]

    @property
    def shows_grey(self) -> bool:
        """Whether its picture is grey."""
        return len(self.shown) == 1 and not self.colormap

    @property
    def needs_colour_conversion(self) -> bool:
        """Whether its colours are CMYK or Lab."""
        return tuple(self.labels[index] for index in self.shown) in (CMYK, LAB)

    @property
    def white(self) -> int | None:
        """The value of white, if the file states one other than its type's greatest."""
        stated = self.tags.get("", {}).get(WHITE_TAG, "")
        if stated.isdecimal() and len(stated) <= 5 and int(stated) > 0:
            return int(stated)
        return None if self.bits is None else 2**self.bits - 1

    @property
    def picture_tags(self) -> Tags:
        """The tags that also hold for its 8-bit picture."""
        default = {key: text for key, text in self.tags.get("", {}).items() if key != WHITE_TAG}
        return {domain: items for domain, items in {**self.tags, "": default}.items() if items}

    @property
    def has_band_details(self) -> bool:
        """Whether any band has more metadata than its colour label."""
        return self.bands != labelled_bands(self.labels)

    @property
    def has_gis_metadata(self) -> bool:
        """Whether it has georeferencing, no-data, a mask or details of its bands."""
        has_gaps = self.has_mask or self.nodata is not None
        return bool(self.georeference) or has_gaps or self.has_band_details

    @property
    def has_picture_samples(self) -> bool:
        """Whether its samples are exactly those of its 8-bit picture."""
        modes = ("L", "LA", "RGB", "RGBA")
        if self.dtype != "uint8" or self.labels not in map(labels_of_mode, modes):
            return False
        return not (self.colormap or self.white or self.white_is_zero or self.premultiplied)

    @property
    def is_plain_picture(self) -> bool:
        """Whether it is an ordinary 8-bit grey or RGB picture, with or without alpha."""
        return self.has_picture_samples and not self.has_gis_metadata

    def of_view(self, grid: Grid, view: Box) -> "Layout":
        """Return the layout of the pixels of `grid` within `view`."""
        if grid.is_unscaled and view == grid.whole:
            return self
        return replace(
            self,
            width=view.width,
            height=view.height,
            bands=tuple(_without_statistics(band) for band in self.bands),
            georeference=geo.of_view(self.georeference, grid, view),
            tags=resolution.scaled(self.tags, *grid.scales),
        )

    def of_bands(self, chosen: Sequence[int]) -> "Layout":
        """Return the layout of some of the bands, which are counted from 0."""
        return replace(
            self,
            bands=tuple(self.bands[index] for index in chosen),
            colormap=self.colormap if list(chosen) == [0] else (),
            profile=b"",
        )


def _without_statistics(band: Band) -> Band:
    """GDAL's statistics describe the whole raster at its own scale."""
    tags = {key: text for key, text in band.tags.items() if not key.startswith("STATISTICS_")}
    return replace(band, tags=tags)
