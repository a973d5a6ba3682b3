"""Sizes and scales of signals with one to three axes."""

from collections.abc import Iterable, Sequence
from numbers import Integral

from collage.support.checks import check_scale
from collage.support.errors import CollageError

MAX_AXES = 3

Size = tuple[int, ...]  # (length,), (height, width) or (depth, height, width)
SizeLike = int | Sequence[int]  # one number stands for the same side along every axis
Scale = int | Sequence[int]  # one magnification for all axes, or one for each


def count_axes(*sizes: SizeLike) -> int:
    """Return the number of axes of the first size that lists its sides, or else 2."""
    for size in sizes:
        if isinstance(size, Iterable):
            if not 1 <= len(size) <= MAX_AXES:
                raise CollageError(f"a size must have 1 to {MAX_AXES} axes, not {tuple(size)}")
            return len(size)
    return 2


def as_size(size: SizeLike, axes: int, name: str) -> Size:
    """Return `size` as a tuple of `axes` positive whole numbers. Errors call it `name`."""
    sides = tuple(size) if isinstance(size, Iterable) else (size,) * axes
    if len(sides) != axes:
        raise CollageError(f"{name} {sides} does not fit a {axes}-dimensional signal")
    if not all(isinstance(side, Integral) and side >= 1 for side in sides):
        raise CollageError(f"{name} must consist of positive whole numbers, not {size!r}")
    return tuple(int(side) for side in sides)


def as_scale(scale: Scale, axes: int) -> Scale:
    """Check a scale, and return it as one number if it is the same along every axis.

    A user's constant term therefore gets a tuple only if the user asks for unequal scales.
    """
    if not isinstance(scale, tuple | list):
        return check_scale(scale)  # type: ignore[arg-type]
    if len(scale) != axes:
        raise CollageError(f"the scale {tuple(scale)} does not fit a {axes}-dimensional signal")
    factors = tuple(check_scale(factor) for factor in scale)
    if all(factor == factors[0] for factor in factors):
        return factors[0]
    return factors


def uniform_scale(scale: Scale, what: str) -> int:
    """Return the scale as one number, or raise if it is a tuple. The error names `what`."""
    if isinstance(scale, Sequence):
        raise CollageError(f"{what} cannot take a different scale for each axis: {tuple(scale)}")
    return scale


def scaled(size: Size, scale: Scale) -> Size:
    """Return `size` magnified by `scale`."""
    factors = scale if isinstance(scale, Sequence) else (scale,) * len(size)
    return tuple(side * factor for side, factor in zip(size, factors, strict=True))


def check_two_axes(size: Size, what: str) -> None:
    """Raise a `CollageError` unless `size` has two axes. The error names `what`."""
    if len(size) != 2:
        raise CollageError(f"{what} must be two-dimensional, but the size is {size}")


def describe(size: Size) -> str:
    """Write a size for a message, as in 32×48."""
    return "×".join(str(side) for side in size)
