"""The values in a request's address, each checked against its range."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from collage.arrays.extent import Box
from collage.support.errors import CollageError

TILE = 256  # pixels a side; no request can ask for a larger one


@dataclass(frozen=True)
class Query:
    values: Mapping[str, str]

    def has(self, name: str) -> bool:
        return bool(self.values.get(name))

    def flag(self, name: str) -> bool:
        return self.values.get(name) == "1"

    def whole(self, name: str, low: int, high: int) -> int:
        text = self.values.get(name, "")
        if not (re.fullmatch(r"-?[0-9]{1,4000}", text) and low <= int(text) <= high):
            raise CollageError(f"{name} is no whole number within its range")
        return int(text)

    def numbers(self, name: str, counts: Collection[int], low: float, high: float) -> list[float]:
        """None of them, or one of the `counts`."""
        try:
            numbers = (
                [float(part) for part in self.values[name].split(",")] if self.has(name) else []
            )
        except ValueError as error:
            raise CollageError(f"{name} is no list of numbers") from error
        if numbers and not (
            len(numbers) in counts and all(low <= number <= high for number in numbers)
        ):
            raise CollageError(f"{name} has too few or too many numbers, or one outside its range")
        return numbers

    def tile_in(self, whole: Box) -> Box:
        left, top = (
            TILE * self.whole(name, 0, (side - 1) // TILE)
            for name, side in zip("xy", whole.size, strict=True)
        )
        return Box(left, top, min(TILE, whole.width - left), min(TILE, whole.height - top))
