"""Where an image lies on the Earth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from collage.arrays.extent import Box, Grid

INFO_KEY = "georeference"  # in the `info` of a PIL image


@dataclass(frozen=True)
class Georeference:
    """The place of an image on the Earth.

    Pixel coordinates count from the outer corner of the top left pixel, as in GDAL.

    Attributes:
        size: The width and height of the image that it belongs to.
        crs: The coordinate system, as a code such as "EPSG:32633" or as WKT.
        transform: (a, b, c, d, e, f), with x = a·column + b·row + c and y = d·column + e·row + f.
        gcps: Ground control points, each (row, column, x, y, z).
        rpc: A camera's rational polynomial coefficients, as the text of GDAL's RPC metadata.
        point: Whether a sample stands for its pixel's centre rather than its area. The transform
            is the same either way.
        epoch: The date of the coordinates in a moving reference frame, as a decimal year.
    """

    size: tuple[int, int]
    crs: str | None = None
    transform: tuple[float, ...] | None = None
    gcps: tuple[tuple[float, ...], ...] = ()
    rpc: Mapping[str, str] | None = None
    point: bool = False
    epoch: float | None = None


def of_view(place: Georeference | None, grid: Grid, view: Box) -> Georeference | None:
    """Return the georeferencing of the pixels of `grid` within `view`."""
    if not place or (grid.is_unscaled and view == grid.whole):
        return place
    x_scale, y_scale = grid.scales
    gcps = tuple(
        (row * y_scale - view.top, column * x_scale - view.left, *ground)
        for row, column, *ground in place.gcps
    )
    transform = _transform_of_view(place.transform, grid, view) if place.transform else None
    rpc = _rpc_of_view(place.rpc, grid, view) if place.rpc else None
    return replace(place, size=view.size, transform=transform, gcps=gcps, rpc=rpc)


def _transform_of_view(transform: tuple[float, ...], grid: Grid, view: Box) -> tuple[float, ...]:
    a, b, c, d, e, f = transform[:6]
    x_scale, y_scale = grid.scales
    column = view.left / x_scale
    row = view.top / y_scale
    corner_x = c + a * column + b * row
    corner_y = f + d * column + e * row
    return a / x_scale, b / y_scale, corner_x, d / x_scale, e / y_scale, corner_y


def _rpc_of_view(rpc: Mapping[str, str], grid: Grid, view: Box) -> dict[str, str]:
    x_scale, y_scale = grid.scales
    moved = dict(rpc)
    for axis, scale, start in (("LINE", y_scale, view.top), ("SAMP", x_scale, view.left)):
        # A camera model counts from pixel centres.
        from_corner = float(rpc[f"{axis}_OFF"]) + 0.5
        moved[f"{axis}_OFF"] = repr(from_corner * scale - start - 0.5)
        moved[f"{axis}_SCALE"] = repr(float(rpc[f"{axis}_SCALE"]) * scale)
    return moved
