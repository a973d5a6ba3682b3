"""Checks of arguments, with errors that name them."""

import numbers

from collage.support.errors import CollageError


def check_range(name: str, value: float, low: float, high: float, whole: bool = False) -> None:
    """Raise a `CollageError` unless `value` is a number from `low` to `high`, inclusive.

    Args:
        name: What the error calls the argument.
        value: The argument.
        low: The least value that is allowed.
        high: The greatest value that is allowed.
        whole: Whether it has to be an integer.
    """
    wanted_type = numbers.Integral if whole else numbers.Real
    if isinstance(value, wanted_type) and low <= value <= high:
        return
    kind = "a whole number" if whole else "a number"
    raise CollageError(f"{name} must be {kind} from {low} to {high}, not {value!r}")


def check_scale(scale: int) -> int:
    """Return `scale` as an `int`, or raise a `CollageError` unless it is a positive integer."""
    if isinstance(scale, bool) or not isinstance(scale, numbers.Integral) or scale < 1:
        raise CollageError(f"scale must be a whole number of 1 or more, not {scale!r}")
    return int(scale)
