"""Reading and checking the values in a request's query string."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from collage.arrays.extent import Box
from collage.support.errors import CollageError

TILE = 256  # the side of a tile in pixels; no request can ask for a larger one
# Python refuses to convert more than 4,300 digits to an integer.
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,4000}")
_LARGEST_PRINTED_LIMIT = 10**15  # Positions in a deep fractal have thousands of digits.


@dataclass(frozen=True)
class Query:
    """A request's values by name. Methods raise a `CollageError` for a value that is invalid."""

    values: Mapping[str, str]

    def has(self, name: str) -> bool:
        """Return whether a value is given and is not empty."""
        return bool(self.values.get(name))

    def flag(self, name: str) -> bool:
        """Return whether a value is "1"."""
        return self.values.get(name) == "1"

    def whole(self, name: str, low: int, high: int) -> int:
        """Return a required whole number from `low` to `high`, both included."""
        text = self.values.get(name, "")
        if _WHOLE_NUMBER.fullmatch(text) and low <= int(text) <= high:
            return int(text)
        if high > _LARGEST_PRINTED_LIMIT:
            raise CollageError(f"{name} must be a whole number within the picture")
        raise CollageError(f"{name} must be a whole number from {low:,} to {high:,}")

    def number(self, name: str, low: float, high: float) -> float:
        """Return a required number from `low` to `high`, both included."""
        if not self.has(name):
            raise CollageError(f"{name} must be given")
        return self.numbers(name, (1,), low, high)[0]

    def numbers(self, name: str, counts: Collection[int], low: float, high: float) -> list[float]:
        """Return an optional list of numbers, which are separated by commas.

        Args:
            name: The value's name.
            counts: The lengths that the list may have.
            low: The least value that a number may have.
            high: The greatest value.

        Returns:
            The numbers, or an empty list if the value is not given.
        """
        if not self.has(name):
            return []
        try:
            numbers = [float(part) for part in self.values[name].split(",")]
        except ValueError as error:
            raise CollageError(f"{name} must hold only numbers, separated by commas") from error
        if len(numbers) not in counts:
            allowed = " or ".join(str(count) for count in counts)
            raise CollageError(f"{name} has {len(numbers)} numbers, but must have {allowed}")
        if not all(low <= number <= high for number in numbers):
            raise CollageError(f"{name} must lie between {low:g} and {high:g}")
        return numbers

    def tile_in(self, picture: Box) -> Box:
        """Return the tile in column `x` and row `y` of a picture, cut off at the picture's edge."""
        left = TILE * self.whole("x", 0, (picture.width - 1) // TILE)
        top = TILE * self.whole("y", 0, (picture.height - 1) // TILE)
        return Box(left, top, min(TILE, picture.width - left), min(TILE, picture.height - top))
