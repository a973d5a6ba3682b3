"""All that is known of a raster but its samples. Nothing here needs NumPy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from collage.arrays.extent import Box, Grid, check_size
from collage.images import geo
from collage.support.errors import CollageError

MAX_BANDS = 1024
DTYPES = (
    "uint8",
    "int8",
    "uint16",
    "int16",
    "uint32",
    "int32",
    "uint64",
    "int64",
    "float32",
    "float64",
)
RGB = ("red", "green", "blue")

Colour = tuple[int, int, int, int]


@dataclass(frozen=True)
class Band:
    """colour: GDAL's colour label, such as "red", "gray" or "alpha". A sample stands for sample·scale + offset.

    tags: one of another of GDAL's domains than the usual is named "DOMAIN:KEY".
    """

    description: str | None = None
    colour: str = "undefined"
    scale: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Layout:
    """tags: by GDAL's domain, of which "" is the usual one. colormap: RGBA, by the value of the first band."""

    width: int
    height: int
    dtype: str
    bands: tuple[Band, ...]
    nodata: float | None = None
    has_mask: bool = False
    georeference: geo.Georeference | None = None
    tags: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    colormap: tuple[Colour, ...] = ()
    profile: bytes = b""
    exif: bytes = b""
    xmp: bytes = b""

    def __post_init__(self) -> None:
        check_size(self.width, self.height)
        if self.dtype not in DTYPES:
            raise CollageError(
                f"its samples are {self.dtype}, and neither integers nor real numbers"
            )
        if not 0 < len(self.bands) <= MAX_BANDS:
            raise CollageError(f"a raster may have 1 to {MAX_BANDS} bands, not {len(self.bands)}")

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def alpha(self) -> int | None:
        """The first band that is labelled so. It need not truly be one."""
        return next(
            (number for number, band in enumerate(self.bands) if number and band.colour == "alpha"),
            None,
        )

    @property
    def shown(self) -> list[int]:
        """The bands that a picture shows as grey, or as red, green and blue."""
        labels = [band.colour for band in self.bands]
        if set(RGB) <= set(labels):
            return [labels.index(name) for name in RGB]
        rest = [number for number in range(len(labels)) if number != self.alpha]
        return rest[: 3 if len(rest) >= 3 and not self.colormap else 1]

    @property
    def shows_grey(self) -> bool:
        return len(self.shown) == 1 and not self.colormap

    def of_view(self, grid: Grid, view: Box) -> "Layout":
        """That of the pixels of `grid` within `view`. Statistics of the whole are left behind."""
        if grid.is_plain and view == grid.whole:
            return self
        bands = tuple(
            replace(
                band,
                tags={
                    key: text
                    for key, text in band.tags.items()
                    if not key.startswith("STATISTICS_")
                },
            )
            for band in self.bands
        )
        place = geo.of_view(self.georeference, grid, view)
        return replace(self, width=view.width, height=view.height, bands=bands, georeference=place)

    def of_bands(self, chosen: Sequence[int]) -> "Layout":
        colormap = self.colormap if list(chosen) == [0] else ()
        return replace(
            self,
            bands=tuple(self.bands[number] for number in chosen),
            colormap=colormap,
            profile=b"",
        )
