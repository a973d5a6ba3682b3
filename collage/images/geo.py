"""Where an image lies on the Earth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from PIL import Image

from collage.arrays.extent import Box, Grid
from collage.support.errors import Note

INFO_KEY = "georeference"


@dataclass(frozen=True)
class Georeference:
    """Pixel coordinates count from the outer corner of the top left pixel, as in GDAL.

    size: (width, height) of the image that it belongs to.
    crs: "EPSG:32633", or WKT.
    transform: (a, b, c, d, e, f) with x = a·column + b·row + c and y = d·column + e·row + f, as in `affine`.
    gcps: ground control points, each (row, column, x, y, z).
    rpc: a camera's rational polynomial coefficients, as the text of GDAL's RPC metadata.
    point: whether a sample stands for its pixel's centre rather than its area. The transform is the same either way.
    """

    size: tuple[int, int]
    crs: str | None = None
    transform: tuple[float, ...] | None = None
    gcps: tuple[tuple[float, ...], ...] = ()
    rpc: Mapping[str, str] | None = None
    point: bool = False


def of_view(place: Georeference | None, grid: Grid, view: Box) -> Georeference | None:
    """That of the pixels of `grid` within `view`."""
    if not place or (grid.is_plain and view == grid.whole):
        return place
    (across, down), transform, rpc = grid.scales, place.transform, dict(place.rpc or {})
    if transform:
        (a, b, c, d, e, f), x, y = transform, view.left / across, view.top / down
        transform = a / across, b / down, c + a * x + b * y, d / across, e / down, f + d * x + e * y
    gcps = tuple(
        (row * down - view.top, column * across - view.left, *rest)
        for row, column, *rest in place.gcps
    )
    for name, scale, start in (
        (("LINE", down, view.top), ("SAMP", across, view.left)) if rpc else ()
    ):
        # A camera counts from pixel centres.
        rpc[f"{name}_OFF"] = repr((float(rpc[f"{name}_OFF"]) + 0.5) * scale - start - 0.5)
        rpc[f"{name}_SCALE"] = repr(float(rpc[f"{name}_SCALE"]) * scale)
    return replace(place, size=view.size, transform=transform, gcps=gcps, rpc=rpc or None)


def unless_stale(found: object, image: Image.Image, note: Note) -> Georeference | None:
    """Pillow copies `info` to crops, and the size gives those away."""
    if not isinstance(found, Georeference):
        return None
    if found.size != image.size:
        note("the georeferencing was dropped: the image has been cut or resized since it was read")
        return None
    return found
