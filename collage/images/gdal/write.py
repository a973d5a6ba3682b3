"""Writing a tiled, compressed GeoTIFF block by block."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from collage.images.gdal.places import creation_options
from collage.images.gdal.read import OWN_DOMAINS
from collage.images.gdal.sandbox import quietly, settings
from collage.images.layout import RGB, Layout
from collage.images.raster import Block
from collage.support.errors import CollageError, Note
from collage.support.files import PathLike, atomic

_PACKING = {"compress": "deflate", "zlevel": 2, "bigtiff": "if_safer"}


def write_geotiff(
    path: PathLike,
    layout: Layout,
    blocks: Iterable[Block],
    note: Note,
    cog: bool = False,
    smooth: bool = True,
) -> None:
    """Atomically. cog: with overviews, laid out for reading over a network. smooth: whether those may average."""
    if layout.exif:
        note("a GeoTIFF cannot hold the EXIF")
    place = layout.georeference
    if place and place.transform and place.gcps:
        note("a GeoTIFF cannot hold control points beside a transform")
    # With no .aux.xml, all is in the one file, and nothing stays behind under the scratch name.
    with atomic(path) as scratch, settings(GDAL_TIFF_INTERNAL_MASK=True, GDAL_PAM_ENABLED=False):
        plain = scratch.with_name(f"{scratch.stem}-plain.tif") if cog else scratch
        try:
            _write(plain, layout, blocks)
            if cog:
                resampling = "average" if smooth and not layout.colormap else "nearest"
                options = {
                    "predictor": "no" if layout.colormap else "yes",
                    "overview_resampling": resampling,
                }
                quietly(
                    rasterio.shutil.copy,
                    plain,
                    scratch,
                    "COG",
                    compress="deflate",
                    bigtiff="if_safer",
                    **options,
                )
        except (CollageError, MemoryError):
            raise
        except Exception as error:  # GDAL's errors have no public base class
            raise CollageError(f"cannot write {path}: {error.__cause__ or error}") from error
        finally:
            for leftover in scratch.parent.glob(f"{scratch.stem}[-.]*"):
                if leftover != scratch:
                    leftover.unlink()


def _write(path: Path, layout: Layout, blocks: Iterable[Block]) -> None:
    labels, count = tuple(band.colour for band in layout.bands), len(layout.bands)
    options: dict[str, Any] = {
        "width": layout.width,
        "height": layout.height,
        "count": count,
        "dtype": layout.dtype,
    }
    tile = 256 if count <= 256 else 128
    options |= {
        "tiled": True,
        "blockxsize": tile,
        "blockysize": tile,
        "nodata": layout.nodata,
        **_PACKING,
    }
    options["predictor"] = 1 if layout.colormap else 3 if layout.dtype.startswith("float") else 2
    options["interleave"] = "pixel" if count <= 4 else "band"
    if not layout.colormap:
        options["photometric"] = "rgb" if labels[:3] == RGB else "minisblack"
    if layout.alpha == (3 if labels[:3] == RGB else 1):
        options["alpha"] = "unassociated"
    if layout.profile:
        options["source_icc_profile"] = base64.b64encode(layout.profile).decode()
    with quietly(
        rasterio.open, path, "w", "GTiff", **options, **creation_options(layout.georeference)
    ) as dataset:
        _describe(dataset, layout)
        for block in blocks:
            dataset.write(block.samples, window=Window(*block.box))
            if block.mask is not None:
                dataset.write_mask(block.mask, window=Window(*block.box))
    # GDAL writes its last tiles as it closes, and a full disk then raises nothing.
    with quietly(rasterio.open, path, driver="GTiff") as dataset:
        rows, columns = -(-layout.height // tile), -(-layout.width // tile)
        for band in range(1, count + 1) if count > 4 else [1]:
            for y, x in np.ndindex(rows, columns):
                start, length = (
                    dataset.get_tag_item(f"BLOCK_{key}_{x}_{y}", "TIFF", band)
                    for key in ("OFFSET", "SIZE")
                )
                if not (start and length) or int(start) + int(length) > path.stat().st_size:
                    raise OSError("not all of it reached the disk")


def _describe(dataset: Any, layout: Layout) -> None:
    if layout.colormap:
        dataset.write_colormap(1, dict(enumerate(layout.colormap)))
    else:
        known = ColorInterp.__members__
        labels = [known.get(band.colour, ColorInterp.undefined) for band in layout.bands]
        labels = [ColorInterp.gray if label == ColorInterp.palette else label for label in labels]
        if any(label != ColorInterp.undefined for label in labels):
            dataset.colorinterp = labels
    dataset.descriptions = [band.description or "" for band in layout.bands]
    dataset.scales, dataset.offsets = (
        [band.scale for band in layout.bands],
        [band.offset for band in layout.bands],
    )
    dataset.units = [band.unit or "" for band in layout.bands]
    for number, band in enumerate(layout.bands, 1):
        for name, text in band.tags.items():
            domain, _, key = name.rpartition(":")
            if not OWN_DOMAINS.fullmatch(domain):
                _tag(dataset, number, domain or None, {key: text})
    for domain, tags in layout.tags.items():
        if not OWN_DOMAINS.fullmatch(domain):
            # GDAL would make a mask of NODATA_VALUES, and refuse to write the one that was read from it.
            _tag(
                dataset,
                0,
                domain or None,
                {key: text for key, text in tags.items() if key != "NODATA_VALUES"},
            )
    # Under this tag GDAL would move control points by a pixel; as they are, they mean the same place.
    if (place := layout.georeference) and place.point and (place.transform or not place.gcps):
        dataset.update_tags(AREA_OR_POINT="Point")
    if layout.xmp:
        # GDAL joins a key and its value with "=", which here puts the text together again.
        key, _, value = layout.xmp.decode(errors="replace").partition("=")
        dataset.update_tags(ns="xml:XMP", **{key: value})


def _tag(dataset: Any, band: int, domain: str | None, tags: Any) -> None:
    """GDAL ignores the case of keys, and rasterio would take these two for its own arguments."""
    dataset.update_tags(
        band, domain, **{key.upper() if key in ("ns", "bidx") else key: tags[key] for key in tags}
    )
