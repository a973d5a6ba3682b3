"""A file that GDAL reads window by window."""

import io
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from collage.arrays.extent import Box
from collage.images import tiff_tags
from collage.images.findings import Findings
from collage.images.formats import RASTER_DRIVERS, driver_of
from collage.images.gdal.metadata import read_layout, structure_of, with_tiff_directory
from collage.images.gdal.places import with_text_sidecars
from collage.images.gdal.sandbox import CACHE_BYTES, calling_gdal, open_dataset
from collage.images.gdal.vetting import vetted_vrt
from collage.images.layout import Layout
from collage.images.raster import Block
from collage.images.row_buffer import RowBuffer, row_bytes, rows_per_chunk
from collage.images.sidecars import MASK, PAM, Sidecars
from collage.support.errors import CollageError, reading
from collage.support.files import ChangeWatcher, open_seekable, read_bytes

_MASK_SAMPLE_SIDE = 1024


def rereads_rows(dataset: Any, layout: Layout, box: Box) -> bool:
    """Return whether GDAL would unpack the same rows again for each window like `box`.

    That happens with a file in strips, once a row of windows no longer fits into GDAL's cache. The
    sources of a VRT may be such files.
    """
    _, block_width = dataset.block_shapes[0]
    is_in_strips = block_width >= layout.width or dataset.driver == "VRT"
    exceeds_cache = box.height * row_bytes(layout) > CACHE_BYTES // 2
    return is_in_strips and exceeds_cache and box.width < layout.width


class GdalSource:
    """A `Source` for an open dataset. Use it on the thread that opened it.

    Args:
        dataset: The samples.
        layout: Their description.
        mask_file: The dataset of a `.msk` sidecar, or None.
        name: What errors call the file.
    """

    def __init__(self, dataset: Any, layout: Layout, mask_file: Any, name: object) -> None:
        self.layout = layout
        self._dataset = dataset
        self._mask_file = mask_file
        self._name = name
        self._buffer: RowBuffer | None = None
        self._buffered_rows: Box | None = None

    def read(self, box: Box, bands: Sequence[int] | None = None) -> Block:
        """Read a rectangle of these bands, or of all bands."""
        if bands is not None or not rereads_rows(self._dataset, self.layout, box):
            return self._read_window(box, bands)
        self._buffer = self._buffer or RowBuffer(self.layout)
        rows = Box(0, box.top, self.layout.width, box.height)
        if rows != self._buffered_rows:
            self._buffered_rows = None
            self._buffer.top = rows.top
            for strip in rows.strips(rows_per_chunk(self.layout)):
                self._buffer.put(self._read_window(strip, None))
            self._buffered_rows = rows
        return self._buffer.get(box)

    def close(self) -> None:
        """Remove the scratch file, if there is one."""
        if self._buffer:
            self._buffer.close()

    def _read_window(self, box: Box, bands: Sequence[int] | None) -> Block:
        dataset = self._dataset
        window = Window(*box)
        numbers = list(dataset.indexes) if bands is None else [band + 1 for band in bands]
        options = {"window": window, "out_dtype": self.layout.dtype}
        with reading(self._name), calling_gdal():
            if len(set(dataset.dtypes)) == 1:
                samples = dataset.read(numbers, **options)
            else:
                samples = np.stack([dataset.read(number, **options) for number in numbers])
            return Block(box, samples, self._read_mask(window))

    def _read_mask(self, window: Window) -> np.ndarray | None:
        if self._mask_file is not None:
            return self._mask_file.read(window=window).any(0)
        if not self.layout.has_mask:
            return None
        if _has_band_masks(self._dataset):
            return self._dataset.read_masks(window=window).any(0)
        return self._dataset.read_masks(1, window=window) > 0


def _has_band_masks(dataset: Any) -> bool:
    return dataset.count > 1 and MaskFlags.per_dataset not in dataset.mask_flag_enums[0]


@contextmanager
def open_raster(
    file: IO[bytes],
    path: Path | None,
    name: object,
    sidecars: Sidecars,
    findings: Findings,
    watcher: ChangeWatcher,
) -> Iterator[GdalSource]:
    """Open a file for which `driver_of` finds a driver.

    Args:
        file: The open file.
        path: Its path, which a VRT needs.
        name: What errors call it.
        sidecars: The files that belong to it.
        findings: Where to record what is not kept.
        watcher: Told of every other file that is read.
    """
    driver = driver_of(file, path)
    assert driver
    for sidecar in sidecars.known.values():
        watcher.watch(sidecar)
    sidecars.name_unread(findings)
    text_sidecars = dict(sidecars.known)
    pam_path = text_sidecars.pop(PAM, None)
    mask_path = text_sidecars.pop(MASK, None)

    with ExitStack() as stack:
        if driver == "VRT":
            assert path
            file = io.BytesIO(vetted_vrt(path, watcher).encode())
        pam = _read_pam(pam_path, findings) if pam_path else None
        dataset, layout = stack.enter_context(open_described(file, driver, pam, findings))
        mask_file = None
        if mask_path:
            mask_file = stack.enter_context(_open_mask(mask_path, dataset))
            layout = replace(layout, has_mask=True)
        with calling_gdal():
            _inspect(dataset, layout, mask_file, findings)
        place = with_text_sidecars(layout.georeference, layout.size, text_sidecars, findings)
        source = GdalSource(dataset, replace(layout, georeference=place), mask_file, name)
        stack.callback(source.close)
        yield source


@contextmanager
def open_described(
    file: IO[bytes], driver: str, pam: IO[bytes] | None, findings: Findings
) -> Iterator[tuple[Any, Layout]]:
    """Open a file and its `.aux.xml`, and yield the dataset with its layout."""
    directory = tiff_tags.read_directory(file) if driver == "GTiff" else None
    raw = bool(directory and directory.photometric in (tiff_tags.INKS, tiff_tags.CIELAB))
    with open_dataset(file, driver, pam, raw) as dataset:
        with calling_gdal():
            layout = read_layout(dataset, findings)
        if directory:
            layout = with_tiff_directory(layout, directory, findings)
        elif driver not in RASTER_DRIVERS and pam is None:
            layout = replace(layout, tags={})  # Pillow reads these more faithfully
        elif driver not in RASTER_DRIVERS:
            layout = _without_exif_items(layout)
        yield dataset, layout


def _without_exif_items(layout: Layout) -> Layout:
    """GDAL lists the items of a JPEG's EXIF, which is kept whole."""
    items = layout.tags.get("", {}).items()
    default = {key: text for key, text in items if not key.startswith("EXIF_")}
    tags = {**layout.tags, "": default}
    return replace(layout, tags={domain: own for domain, own in tags.items() if own})


def _read_pam(path: Path, findings: Findings) -> IO[bytes]:
    """GDAL would skip a damaged `.aux.xml` in silence."""
    content = read_bytes(path)
    try:
        ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError):
        findings.losses.append(f"{path.name} is damaged, and what it says may be missing")
    return io.BytesIO(content)


@contextmanager
def _open_mask(path: Path, dataset: Any) -> Iterator[Any]:
    with ExitStack() as stack:
        with reading(path):
            file = stack.enter_context(open_seekable(path))
            mask = stack.enter_context(open_dataset(file, "GTiff"))
        if mask.shape != dataset.shape:
            raise CollageError(f"its mask {path.name} is of another size")
        yield mask


def _inspect(dataset: Any, layout: Layout, mask_file: Any, findings: Findings) -> None:
    """Record the samples and masks that a `GdalSource` does not deliver as they are stored."""
    if dataset.subdatasets and not findings.reductions:
        findings.reductions.append("only the first page was read")

    structure = structure_of(dataset)
    stored_colours = structure.get("SOURCE_COLOR_SPACE", "")
    is_jpeg = "JPEG" in structure.get("COMPRESSION", "")
    if stored_colours.upper() == "YCBCR":
        if not is_jpeg:  # every reader of a JPEG gives RGB
            findings.doubts.append("GDAL converts its YCbCr samples to RGB")
    elif stored_colours:
        findings.reductions.append(f"{stored_colours} was converted to RGB")

    if mask_file is None:
        has_several_masks = layout.has_mask and _has_band_masks(dataset)
    else:
        has_several_masks = mask_file.count > 1
    if has_several_masks:
        findings.losses.append(
            "the masks of single bands were joined: a pixel is valid if any band is"
        )
    if mask_file is not None and _is_graded(mask_file):
        findings.losses.append("its mask has several levels, and only zero or not zero is kept")


def _is_graded(mask_file: Any) -> bool:
    """Return whether a sample of a mask has more than one level besides zero."""
    shape = tuple(min(side, _MASK_SAMPLE_SIDE) for side in mask_file.shape)
    levels = np.unique(mask_file.read(1, out_shape=shape))
    return len(levels[levels != 0]) > 1
