"""Read the PNG files that earlier stages wrote.

This avoids the library's general image reader. Otherwise every stage that reads a crop would depend
on that reader, and editing it would retrain models.
"""

from pathlib import Path

from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from collage.support.errors import reading


def read_png(path: Path) -> Image.Image:
    """Read a PNG file into memory.

    Raises:
        CollageError: If the file is missing or damaged.
    """
    with reading(path), PngImageFile(path) as image:
        return image.copy()
