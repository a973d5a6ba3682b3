"""Checks of arguments, with errors that name them."""

import numbers

from collage.support.errors import CollageError


def check_range(name: str, value: float, low: float, high: float, whole: bool = False) -> None:
    if (
        not isinstance(value, numbers.Integral if whole else numbers.Real)
        or not low <= value <= high
    ):
        raise CollageError(
            f"{name} must be a {'whole ' * whole}number from {low} to {high}, not {value!r}"
        )


def check_scale(scale: int) -> int:
    if isinstance(scale, bool) or not isinstance(scale, numbers.Integral) or scale < 1:
        raise CollageError(f"scale must be a whole number of 1 or more, not {scale!r}")
    return int(scale)
