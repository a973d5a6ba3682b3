"""A raster file, read window by window."""

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
from rasterio.enums import MaskFlags
from rasterio.windows import Window

from collage.arrays.extent import Box, check_size
from collage.images.gdal.places import read_place, with_text_sidecars
from collage.images.gdal.sandbox import open_dataset, settings
from collage.images.layout import Band, Layout
from collage.images.metadata import is_premultiplied
from collage.images.raster import Block
from collage.images.sidecars import driver_of, sidecars_of
from collage.support.errors import CollageError, Note, reading
from collage.support.files import open_seekable, read_bytes

# Domains of tags that describe the file rather than the raster, or that name other files.
OWN_DOMAINS = re.compile(
    r"IMAGE_STRUCTURE|\w*SUBDATASETS|RPC|COLOR_PROFILE|OVERVIEWS|GEOLOCATION|EXIF|\w+:.*", re.I
)


class RasterFile:
    """A `Source`. Use it on the thread that opened it."""

    def __init__(self, dataset: Any, mask: Any, name: object) -> None:
        check_size(dataset.width, dataset.height)
        self._dataset, self._mask, self._name = dataset, mask, name
        self.structure = {**dataset.tags(ns="IMAGE_STRUCTURE")}
        for band in {1, dataset.count} if dataset.count else ():
            self.structure |= dataset.tags(band, ns="IMAGE_STRUCTURE")
        self.layout, self.premultiplied = self._layout(), False

    @property
    def has_more_pages(self) -> bool:
        stack = re.search(
            r"^images=(\d+)", self._dataset.tags().get("TIFFTAG_IMAGEDESCRIPTION", ""), re.M
        )
        return bool(self._dataset.subdatasets or (stack and int(stack[1]) > 1))

    def _layout(self) -> Layout:
        dataset = self._dataset
        if len({repr(value) for value in dataset.nodatavals}) > 1:
            raise CollageError(
                "its bands have different no-data values, which a GeoTIFF cannot hold"
            )
        facts = (
            dataset.descriptions,
            dataset.colorinterp,
            dataset.scales,
            dataset.offsets,
            dataset.units,
        )
        bands = tuple(
            Band(
                description or None,
                colour.name,
                scale,
                offset,
                unit or None,
                _band_tags(dataset, number),
            )
            for number, (description, colour, scale, offset, unit) in enumerate(
                zip(*facts, strict=True), 1
            )
        )
        domains = [
            "",
            *(name for name in dataset.tag_namespaces() if not OWN_DOMAINS.fullmatch(name)),
        ]
        tags = {domain: _own(dataset.tags(ns=domain or None)) for domain in domains}
        colormap = ()
        if bands and bands[0].colour == "palette":
            with suppress(ValueError):
                colormap = tuple(dataset.colormap(1).values())
        flags = dataset.mask_flag_enums[0] if bands else ()
        return Layout(
            dataset.width,
            dataset.height,
            dataset.dtypes[0]
            if len(set(dataset.dtypes)) == 1
            else np.result_type(np.uint8, *dataset.dtypes).name,
            bands,
            dataset.nodata,
            self._mask is not None
            or (MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags),
            read_place(dataset, (dataset.width, dataset.height)),
            {domain: own for domain, own in tags.items() if own},
            colormap,
            base64.b64decode(dataset.get_tag_item("SOURCE_ICC_PROFILE", "COLOR_PROFILE") or ""),
        )

    def read(self, box: Box, bands: Sequence[int] | None = None) -> Block:
        window, dataset, dtype = Window(*box), self._dataset, self.layout.dtype
        numbers = [number + 1 for number in bands or range(dataset.count)]
        # The settings are made again, since the caller may have changed them after the file was opened.
        with reading(self._name), settings():
            if len(set(dataset.dtypes)) == 1:
                samples = dataset.read(numbers, window=window)
            else:
                samples = np.stack(
                    [dataset.read(number, window=window, out_dtype=dtype) for number in numbers]
                )
            if self._mask is not None:
                return Block(box, samples, self._mask.read(window=window).any(0))
            return Block(
                box,
                samples,
                dataset.read_masks(1, window=window) > 0 if self.layout.has_mask else None,
            )


def _band_tags(dataset: Any, number: int) -> dict[str, str]:
    domains = [
        name for name in dataset.tag_namespaces(number) if name and not OWN_DOMAINS.fullmatch(name)
    ]
    others = {
        f"{name}:{key}": text
        for name in domains
        for key, text in dataset.tags(number, ns=name).items()
    }
    return {**dataset.tags(number), **others}


def _check_pam(path: Path, note: Note) -> None:
    """GDAL passes over a damaged one in silence, and rasterio shows not all of a whole one."""
    try:
        elements = {element.tag for element in ElementTree.fromstring(read_bytes(path)).iter()}
    except (ElementTree.ParseError, ValueError, LookupError):
        note(f"{path.name} is damaged, and what it says may be missing")
        return
    if elements & {"CategoryNames", "GDALRasterAttributeTable"}:
        note(f"the class names and attribute table in {path.name} are not kept; keep that file")


def _own(tags: dict[str, str]) -> dict[str, str]:
    """EXIF is kept whole elsewhere, and so is what a sample stands for."""
    return {
        key: text
        for key, text in tags.items()
        if key != "AREA_OR_POINT" and not key.startswith("EXIF_")
    }


@contextmanager
def open_raster(
    file: IO[bytes], path: Path | None, name: object, note: Note
) -> Iterator[RasterFile]:
    """path: where its sidecars are looked for. name: what errors call it."""
    with ExitStack() as stack:
        with reading(name):
            driver, sidecars, mask = driver_of(file, path), sidecars_of(path), None
            if driver is None:
                raise CollageError(
                    "not a TIFF, JPEG 2000, PNG, JPEG, WebP, BMP or GIF file, nor a VRT named .vrt"
                )
            masks, pam = sidecars.pop(".msk", None), sidecars.pop(".aux.xml", None)
            dataset = stack.enter_context(open_dataset(file, driver, path, pam))
            if pam:
                _check_pam(pam, note)
            if masks:
                with reading(masks):
                    mask = stack.enter_context(
                        open_dataset(stack.enter_context(open_seekable(masks)), "GTiff")
                    )
                if mask.shape != dataset.shape:
                    raise CollageError(f"its mask {masks.name} is of another size")
                if mask.count > 1:
                    note(
                        f"the masks of single bands in {masks.name} were joined: a pixel is valid if any band is"
                    )
            raster = RasterFile(dataset, mask, name)
            raster.premultiplied = driver == "GTiff" and is_premultiplied(file)
            if sidecars:
                place = with_text_sidecars(raster.layout.georeference, raster.layout.size, sidecars)
                raster.layout = replace(raster.layout, georeference=place)
                if not place:
                    note(f"GDAL finds no georeferencing in {next(iter(sidecars.values())).name}")
        yield raster
