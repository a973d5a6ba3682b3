"""Rasters and georeferencing through GDAL."""

import logging

from collage.support.errors import CollageError

try:
    import rasterio  # noqa: F401
except ImportError as error:
    raise CollageError(
        "TIFF, JPEG 2000 and georeferencing need rasterio, which is not installed"
    ) from error

# It logs every oddity of a file. With a handler in place, Python no longer prints that unasked.
logging.getLogger("rasterio").addHandler(logging.NullHandler())
