"""Reading an original a second time, by its real path and with plain rasterio or Pillow.

The samples are decoded independently of the encoder. Only the recognition of formats and sidecars,
and some parsing of headers, is shared with it.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image, ImageOps

from collage.arrays.extent import Box, large_images
from collage.images import formats, tiff_tags
from collage.images.layout import Layout
from collage.images.pillow.read import open_with_pillow
from collage.images.sidecars import find_sidecars
from collage.support.errors import reading
from collage.support.files import ChangeWatcher, first_bytes, open_seekable

Change = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Samples:
    """A rectangle of the original.

    Attributes:
        values: Shape (band, height, width).
        unmasked: Booleans of that shape that are false under a mask, or None if there is none.
        has_data: Booleans of that shape that are false at the no-data value, or None likewise.
    """

    values: np.ndarray
    unmasked: np.ndarray | None = None
    has_data: np.ndarray | None = None

    def apply(self, change: Change) -> "Samples":
        """Return the samples with a function applied to each of the arrays."""
        return Samples(
            change(self.values),
            None if self.unmasked is None else change(self.unmasked),
            None if self.has_data is None else change(self.has_data),
        )


@dataclass
class Original:
    """An open original.

    Attributes:
        path: The file.
        dataset: rasterio's view of it, if that is what its samples are read from.
        image: Pillow's view of it, if it is of a format whose metadata Pillow reads.
        in_memory: All of its samples, if they cannot be read window by window.
        is_turned: Whether those have been turned upright.
    """

    path: Path
    dataset: Any = None
    image: Image.Image | None = None
    in_memory: Samples | None = None
    is_turned: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of bands, the height and the width."""
        if self.in_memory:
            return self.in_memory.values.shape
        return self.dataset.count, self.dataset.height, self.dataset.width

    def read(self, box: Box) -> Samples:
        """Read a rectangle of all bands."""
        if self.in_memory:
            return self.in_memory.apply(lambda array: array[:, *box.slices])
        with reading(self.path):
            return _read_dataset(self.dataset, box)


@contextmanager
def open_original(path: Path, our_layout: Layout) -> Iterator[Original]:
    """Open a file that `open_file` has accepted, and so is safe to give to GDAL.

    Args:
        path: The file.
        our_layout: What `open_file` made of it. It decides which library is asked and whether the
            image is turned upright, and gives the shape of the files that neither library reads.
    """
    original = Original(path)
    with ExitStack() as stack:
        with reading(path):
            file = stack.enter_context(open_seekable(path))
            driver = formats.driver_of(file, path)
            start = first_bytes(file, 32)
            is_netpbm = re.match(rb"P[2356fF]\s", start)
            if driver not in formats.RASTER_DRIVERS and not is_netpbm:
                original.image = open_with_pillow(file)

            if is_netpbm and start[:2] in (b"P5", b"P6"):
                original.dataset = stack.enter_context(_open_with_rasterio(path, "PNM"))
            elif is_netpbm:
                original.in_memory = _read_netpbm_body(first_bytes(file, -1), our_layout)
            elif driver and _needs_rasterio(path, driver, original.image, our_layout):
                original.dataset = stack.enter_context(_open_with_rasterio(path, driver))
            else:
                assert original.image
                original.in_memory = _read_image(path, original.image, our_layout)

            if not our_layout.georeference:
                _turn_upright(original, _orientation_info(original, file, driver))
        yield original


def _needs_rasterio(path: Path, driver: str, image: Image.Image | None, our_layout: Layout) -> bool:
    if image is None or find_sidecars(path).known:
        return True
    if driver == "JPEG":
        return our_layout.has_mask
    # Pillow stretches grey of fewer than 8 bits, and cuts deeper colour.
    return driver == "PNG" and (our_layout.bits is not None or our_layout.dtype != "uint8")


@contextmanager
def _open_with_rasterio(path: Path, driver: str) -> Iterator[Any]:
    import rasterio

    from collage.images.gdal.sandbox import CACHE_BYTES, quietly
    from collage.images.gdal.vetting import vet_sidecars

    vet_sidecars(path, ChangeWatcher())
    name = str(path.absolute())
    with ExitStack() as stack:
        stack.enter_context(
            rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, CPL_VSIL_CURL_ALLOWED_FILENAME="none")
        )
        dataset = stack.enter_context(quietly(rasterio.open, name, driver=driver))
        colours = dataset.tags(ns="IMAGE_STRUCTURE").get("SOURCE_COLOR_SPACE", "")
        if driver == "GTiff" and colours.upper() in ("CMYK", "CIELAB"):
            # GDAL would convert these to RGB, and the prefix makes it give the stored samples.
            dataset = stack.enter_context(quietly(rasterio.open, f"GTIFF_RAW:{name}"))
        yield dataset


def _read_dataset(dataset: Any, box: Box) -> Samples:
    from rasterio.enums import MaskFlags
    from rasterio.windows import Window

    window = Window(*box)
    if len(set(dataset.dtypes)) == 1:
        values = dataset.read(window=window)
    else:
        values = np.stack([dataset.read(band, window=window) for band in dataset.indexes])
    flags = [set(band_flags) for band_flags in dataset.mask_flag_enums]
    if all(band_flags & {MaskFlags.all_valid, MaskFlags.alpha} for band_flags in flags):
        return Samples(values)  # alpha is compared as a band
    with warnings.catch_warnings(action="ignore"):  # that no-data takes precedence over alpha
        valid = dataset.read_masks(window=window) > 0
    if all(band_flags == {MaskFlags.nodata} for band_flags in flags):
        return Samples(values, has_data=valid)
    # GDAL's mask takes precedence over a no-data value, but the samples may still have that.
    has_data = None
    if dataset.nodata is not None and MaskFlags.nodata not in flags[0]:
        has_data = values != dataset.nodata
    return Samples(values, unmasked=valid, has_data=has_data)


def _bands_first(pixels: np.ndarray) -> np.ndarray:
    return pixels[None] if pixels.ndim == 2 else np.moveaxis(pixels, 2, 0)


def _read_image(path: Path, image: Image.Image, our_layout: Layout) -> Samples:
    if image.format == "AVIF" and our_layout.dtype != "uint8":
        import imagecodecs

        return Samples(_bands_first(imagecodecs.avif_decode(path.read_bytes(), index=0)))
    if image.format == "HEIF":
        import pillow_heif

        heif = pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        return Samples(_bands_first(np.array(heif)))

    with large_images():
        values = _bands_first(np.asarray(image))
    if image.mode == "1":
        values = (values != 0).astype(np.uint8)
    transparent_colour = image.info.get("transparency")
    if transparent_colour is None or image.mode == "P":
        return Samples(values)
    differs = values != np.reshape(transparent_colour, (-1, 1, 1))
    is_visible = differs.any(0, keepdims=True)
    if len(values) == 1:
        return Samples(values, has_data=is_visible)
    return Samples(values, unmasked=np.broadcast_to(is_visible, values.shape))


def _read_netpbm_body(data: bytes, our_layout: Layout) -> Samples:
    """Read the samples of a PFM, or of a plain-text PGM or PPM.

    Neither Pillow nor rasterio gives them as they are stored. They are counted from the end of the
    file, which avoids parsing the header.
    """
    shape = our_layout.height, our_layout.width, len(our_layout.bands)
    count = int(np.prod(shape))
    if data.startswith((b"P2", b"P3")):
        words = re.sub(rb"#[^\r\n]*", b"", data).split()[-count:]
        pixels = np.array([int(word) for word in words], our_layout.dtype).reshape(shape)
        return Samples(_bands_first(pixels))
    header_length = len(data) - 4 * count
    scale = float(data[:header_length].split()[-1])  # its sign gives a PFM's byte order
    is_little_endian = scale < 0
    floats = np.frombuffer(data, "<f4" if is_little_endian else ">f4", offset=header_length)
    return Samples(_bands_first(np.flipud(floats.reshape(shape)).astype(np.float32)))


def _orientation_info(original: Original, file: IO[bytes], driver: str | None) -> dict[Any, Any]:
    """Return the entries of a PIL image's `info` from which Pillow tells its orientation."""
    if original.image:
        if original.image.format == "PNG":
            with large_images():
                original.image.load()  # its EXIF and text may follow the pixels
        return dict(original.image.info)
    xmp = ""
    if driver in formats.RASTER_DRIVERS:
        xmp = original.dataset.tags(ns="xml:XMP").get("xml:XMP", "")
    exif = tiff_tags.read_directory(file).exif() if driver == "GTiff" else None
    return {"exif": exif or b"", "xmp": xmp.encode()}


def _turn_upright(original: Original, info: dict[Any, Any]) -> None:
    """Apply the EXIF orientation, without using our own table of orientations.

    Pillow transposes a probe of 2×3 px, and the samples are then transposed in the same way.
    """
    corners = np.arange(6, dtype=np.uint8).reshape(2, 3)
    probe = Image.fromarray(corners)
    probe.info = info
    try:
        with warnings.catch_warnings(action="ignore"):
            orientation = probe.getexif().get(ExifTags.Base.Orientation, 1)
    except Exception:  # viewers ignore damaged EXIF too
        return
    probe = Image.fromarray(corners)
    probe.getexif()[ExifTags.Base.Orientation] = orientation
    turned = np.asarray(ImageOps.exif_transpose(probe))
    if np.array_equal(turned, corners):
        return

    _, height, width = original.shape
    samples = original.read(Box(0, 0, width, height))
    for turn in _all_turns():
        if np.array_equal(turn(corners[None])[0], turned):
            original.in_memory = samples.apply(turn)
            original.is_turned = True


def _all_turns() -> Iterator[Change]:
    """Yield the eight symmetries of a rectangle, as functions of (band, height, width)."""
    for quarters in range(4):
        for mirror in (False, True):
            yield partial(_turn, quarters=quarters, mirror=mirror)


def _turn(array: np.ndarray, quarters: int, mirror: bool) -> np.ndarray:
    turned = np.rot90(array, quarters, axes=(1, 2))
    return turned[..., ::-1] if mirror else turned
