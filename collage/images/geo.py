"""Where an image lies on the Earth, as GeoTIFF's tags say it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from PIL import Image

from collage.errors import CollageError, Note
from collage.images.extent import Box, Grid

INFO_KEY = "georeference"
PIXEL_SCALE, TIEPOINTS, MATRIX, KEYS, DOUBLES, TEXT, RPC = 33550, 33922, 34264, 34735, 34736, 34737, 50844
# Each tag's TIFF type, as `struct` spells it, and the number of values in one of its entries.
LAYOUT = {
    PIXEL_SCALE: ("d", 3),
    TIEPOINTS: ("d", 6),
    MATRIX: ("d", 16),
    KEYS: ("H", 4),
    DOUBLES: ("d", 1),
    TEXT: ("s", 1),
    RPC: ("d", 92),
}
_WIDTH, _HEIGHT = 256, 257
_RASTER_TYPE, _PIXEL_IS_POINT = 1025, 2


@dataclass(frozen=True)
class Georeference:
    """The tags of an image of (width, height) `size`. Pillow copies `info` to crops, and the size gives those away."""

    size: tuple[int, int]
    tags: Mapping[int, Any]

    @classmethod
    def from_tags(cls, size: tuple[int, int], tags: Mapping[int, Any]) -> "Georeference | None":
        """Of any TIFF tags, those that concern it."""
        try:
            found = {code: _checked(code, tags[code]) for code in LAYOUT if code in tags}
        except (TypeError, ValueError, OverflowError) as error:
            raise CollageError("the georeferencing is damaged") from error
        return cls(size, found) if found else None

    def to_bytes(self) -> bytes:
        return json.dumps(self.tags, separators=(",", ":")).encode()

    @classmethod
    def from_bytes(cls, size: tuple[int, int], data: bytes) -> "Georeference | None":
        try:
            return cls.from_tags(size, {int(code): value for code, value in json.loads(data).items()})
        except (AttributeError, ValueError, RecursionError) as error:
            raise CollageError("the georeferencing is damaged") from error

    def of_view(self, grid: Grid, view: Box) -> "Georeference":
        scale = grid.scales[0]
        return self.of_part(Box(*(round(value / scale) for value in view)), round(scale))

    def of_part(self, box: Box, scale: int) -> "Georeference":
        """That of the pixels in `box`, magnified `scale` times."""
        if scale == 1 and box == (0, 0, *self.size):
            return self
        tags = {code: value if code == TEXT else list(value) for code, value in self.tags.items()}
        keys = self.tags.get(KEYS, ())
        point = any(keys[at : at + 4] == (_RASTER_TYPE, 0, 1, _PIXEL_IS_POINT) for at in range(4, len(keys), 4))
        # The new origin in the old raster. Counted from pixel centres, it moves as the pixels shrink.
        centre = (1 / scale - 1) / 2
        x, y = box.left + centre * point, box.top + centre * point
        ties, step = tags.get(TIEPOINTS, []), tags.get(PIXEL_SCALE)
        if step and len(ties) == 6:
            # Tied at the origin, since many readers take that for granted.
            ties[3:5] = ties[3] + (x - ties[0]) * step[0], ties[4] - (y - ties[1]) * step[1]
            ties[:2] = 0.0, 0.0
        else:
            for at in range(0, len(ties), 6):
                ties[at : at + 2] = (ties[at] - x) * scale, (ties[at + 1] - y) * scale
        if step:
            step[:2] = step[0] / scale, step[1] / scale
        if matrix := tags.get(MATRIX):
            for at in (0, 4, 8):
                across, down, up, origin = matrix[at : at + 4]
                matrix[at : at + 4] = across / scale, down / scale, up, origin + across * x + down * y
        if camera := tags.get(RPC):
            # Its offsets and scales of line and sample, which always count from pixel centres.
            camera[2:4] = (camera[2] - box.top - centre) * scale, (camera[3] - box.left - centre) * scale
            camera[7:9] = camera[7] * scale, camera[8] * scale
        return Georeference(box.times(scale).size, {code: _checked(code, value) for code, value in tags.items()})


def _checked(code: int, value: Any) -> str | tuple[float, ...]:
    kind, entry = LAYOUT[code]
    if kind == "s":
        return value.decode("latin-1") if isinstance(value, bytes) else str.encode(value).decode()
    values = tuple(map(float if kind == "d" else int, value if hasattr(value, "__len__") else [value]))
    if code == PIXEL_SCALE and len(values) == 2:
        values += (0.0,)
    if not values or len(values) % entry or (kind == "H" and not 0 <= min(values) <= max(values) < 2**16):
        raise ValueError(code)
    return values


def georeference_of(image: Image.Image, note: Note) -> Georeference | None:
    """The one in `info`, or else in the tags of a TIFF that Pillow opened."""
    found = image.info.get(INFO_KEY)
    if not isinstance(found, Georeference):
        tags = getattr(image, "tag_v2", {})
        found = tagged((tags.get(_WIDTH, 0), tags.get(_HEIGHT, 0)), tags, note)
    if found and found.size != image.size:
        note("the georeferencing was dropped: the image has been cut or resized since it was read")
        return None
    return found


def tagged(size: tuple[int, int], tags: Mapping[int, Any], note: Note) -> Georeference | None:
    try:
        return Georeference.from_tags(size, tags)
    except CollageError as error:
        note(f"{error}, and was dropped")
        return None
