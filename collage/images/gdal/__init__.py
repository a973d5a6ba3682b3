"""Reading and writing rasters and georeferencing through GDAL.

Start at `read.py` and `write.py`. GDAL never gets a real path from them: `sandbox.py` shows it only
the files that we have chosen.
"""

import logging

from collage.support.errors import CollageError

try:
    import rasterio  # noqa: F401
except ImportError as error:
    raise CollageError(
        "TIFF, JPEG 2000, 16-bit PNG and georeferencing need rasterio, which is not installed"
    ) from error

# It logs every oddity of a file. With a handler in place, Python no longer prints that unasked.
logging.getLogger("rasterio").addHandler(logging.NullHandler())
