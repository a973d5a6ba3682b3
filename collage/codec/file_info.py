"""What `collage.info` returns."""

from dataclasses import dataclass

from collage.codec.format.container import ClgFile
from collage.codec.model.shipped import shipped_models


@dataclass(frozen=True)
class FileInfo:
    """What a .clg file says of itself.

    Attributes:
        version: The version of the format.
        width: In pixels.
        height: In pixels.
        mode: That of its 8-bit picture: L, LA, RGB or RGBA.
        quality: The quality that its step stands for. It may lie outside 1..100 in a file that
            was made for a `bpp`, an `rmse` or a `max_error`.
        bpp: The size of the whole file, in bits per pixel.
        sections: The number of parts that can be decoded on their own.
        model: The identity of the model that it needs, in hexadecimal.
        model_is_shipped: Whether that model comes with the package.
        has_icc_profile: Whether it has a colour profile.
        is_georeferenced: Whether it has a place on the Earth.
        tune: Either "psnr" or "perceptual".
        bands: The number of bands that it holds.
        dtype: NumPy's name for the type of their samples.
        nodata: The value of a sample that has no data.
        max_error: The bound on the error of its samples, if it has one. 0 is lossless. If each
            band has its own, this is the largest.
        rmse: The root mean square error that it was made for.
        has_exif: Whether it has EXIF.
        has_xmp: Whether it has XMP.
        band_errors: Each band's bound, if they differ.
        max_relative_error: The bound on the error as a share of each sample's magnitude.
    """

    version: int
    width: int
    height: int
    mode: str
    quality: float
    bpp: float
    sections: int
    model: str
    model_is_shipped: bool
    has_icc_profile: bool
    is_georeferenced: bool = False
    tune: str = "psnr"
    bands: int = 3
    dtype: str = "uint8"
    nodata: float | None = None
    max_error: float | None = None
    rmse: float | None = None
    has_exif: bool = False
    has_xmp: bool = False
    band_errors: tuple[float, ...] | None = None
    max_relative_error: float | None = None

    @property
    def bound(self) -> str | None:
        """Its bound in words, such as "5, 5, 0 by band", or None if it has none."""
        return bound_in_words(self.max_error, self.band_errors, self.max_relative_error)


def bound_in_words(
    max_error: float | None, band_errors: tuple[float, ...] | None, share: float | None
) -> str | None:
    """Return a bound of any kind as text, or None if there is none."""
    if band_errors:
        return f"{', '.join(f'{bound:g}' for bound in band_errors)} by band"
    if share is not None:
        return f"{100 * share:g}% of each sample"
    return None if max_error is None else f"{max_error:g}"


def nodata_in_words(nodata: float) -> str:
    """Return a no-data value with all of its digits, since users copy it into other programs."""
    return str(nodata).removesuffix(".0")


def describe(file: ClgFile) -> FileInfo:
    """Return the facts of an open file."""
    header = file.header
    layout = header.layout
    return FileInfo(
        version=file.version,
        width=layout.width,
        height=layout.height,
        mode=header.mode,
        quality=file.quality,
        bpp=8 * file.length / (layout.width * layout.height),
        sections=len(file.boxes),
        model=header.model.hex(),
        model_is_shipped=header.model in shipped_models(),
        has_icc_profile=bool(layout.profile),
        is_georeferenced=file.is_georeferenced,
        tune=header.tune,
        bands=len(layout.bands),
        dtype=layout.dtype,
        nodata=layout.nodata,
        max_error=header.max_error,
        rmse=header.rmse,
        has_exif=bool(layout.exif),
        has_xmp=bool(layout.xmp),
        band_errors=header.band_errors,
        max_relative_error=header.max_relative_error,
    )
