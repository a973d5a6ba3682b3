"""Checks of arguments, with errors that name them."""

import numbers
from collections.abc import Sequence

from collage.errors import CollageError
from collage.images.extent import Box


def check_range(name: str, value: float, low: float, high: float, whole: bool = False) -> None:
    if not isinstance(value, numbers.Integral if whole else numbers.Real) or not low <= value <= high:
        raise CollageError(f"{name} must be a {'whole ' * whole}number from {low} to {high}, not {value!r}")


def check_scale(scale: int) -> int:
    if isinstance(scale, bool) or not isinstance(scale, numbers.Integral) or scale < 1:
        raise CollageError(f"scale must be a whole number of 1 or more, not {scale!r}")
    return int(scale)


def check_part(name: str, part: Sequence[int] | None, width: int, height: int) -> Box:
    """A rectangle that lies within a picture of this size; all of it for None."""
    whole = Box(0, 0, width, height)
    if part is None:
        return whole
    ordered = isinstance(part, tuple | list) or getattr(part, "ndim", None) == 1
    if not (ordered and len(part) == 4 and all(isinstance(n, numbers.Integral) for n in part)):
        raise CollageError(f"a {name} is four whole numbers (left, top, width, height), not {part!r}")
    box = Box(*map(int, part))
    if min(box.size) < 1:
        raise CollageError(f"a {name} needs a width and a height of 1 or more, not {box.width}×{box.height}")
    if box.overlap(whole) != box:
        place = f"{box.width}×{box.height} at ({box.left}, {box.top})"
        raise CollageError(f"the {name} {place} does not lie within the {width}×{height} px picture")
    return box
