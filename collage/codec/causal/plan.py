"""What the encoder decided for a band, and the few bytes that tell the decoder.

A band's samples become whole numbers in the same order. Those become *levels*, which count from 0,
and one or two *planes* of levels are what the kernels code.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, fields

from collage.codec.format.packing import varint

MAX_REFERENCES = 3
WINDOW = 8  # how many of the latest planes can be references
PLANE_BITS = 32

# The kinds of band.
FLAT, COPY, CODED = range(3)
# The earlier samples that a plane may copy.
NO_COPIES, FAR_DOMAINS, TWINS = range(3)
# What a band says of its holes.
NO_HOLES, NEW_HOLES, SAME_HOLES = range(3)

_MAX_VARINT_BYTES = 10


class DamagedError(Exception):
    """No encoder can have written these bytes."""


@dataclass
class Plan:
    """How a band is coded. Fields that are 0 take no byte.

    Attributes:
        kind: `FLAT` if all samples are `lowest`, `COPY` if it is the band before, or `CODED`.
        top: The highest level.
        lowest: The number that level 0 stands for.
        references: A digit in base 16 for each, the first lowest: how many planes back it lies.
        copies: `NO_COPIES`, or whether `FAR_DOMAINS` or `TWINS` are offered.
        largest_gap: If the levels count only the numbers that occur, the most that lie unused
            between two of them. Otherwise 0.
        holes: Whether one number lies so far from the rest that a mask says where it is.
        hole: The bits of the samples that have that number.
        repeats: 1 if rows and columns that repeat the one before them are left out.
        zeros: For floats, how many of the lowest bits are zero in all samples.
        unused: For floats, how many magnitudes above zero are smaller than any sample's.
    """

    kind: int = CODED
    top: int = 0
    lowest: int = 0
    references: int = 0
    copies: int = NO_COPIES
    largest_gap: int = 0
    holes: int = NO_HOLES
    hole: int = 0
    repeats: int = 0
    zeros: int = 0
    unused: int = 0

    @property
    def reference_list(self) -> list[int]:
        """How many planes back each reference lies."""
        digits = f"{self.references:x}".lstrip("0")  # none if there are no references
        return [int(digit, 16) for digit in reversed(digits)]

    def to_bytes(self) -> bytes:
        """Return a number whose bits say which fields are not 0, and then those fields."""
        values = astuple(self)
        present = sum(1 << index for index, value in enumerate(values) if value)
        non_zero = [value for value in values if value]
        return b"".join(varint(number) for number in (present, *non_zero))

    @classmethod
    def read(cls, data: Iterator[int]) -> "Plan":
        """Undo `to_bytes`, taking as many bytes as that gave."""
        present = _read_number(data)
        count = len(fields(cls))
        if present >> count:
            raise DamagedError
        values = []
        for index in range(count):
            is_present = (present >> index) & 1
            values.append(_read_number(data) if is_present else 0)
        return cls(*values)


def low_bits_for(top: int) -> int:
    """Return how many bits of levels up to `top` go into a second plane."""
    return max(top.bit_length() - PLANE_BITS, 0)


def _read_number(data: Iterator[int]) -> int:
    number = 0
    for index, digit in zip(range(_MAX_VARINT_BYTES), data, strict=False):
        number |= (digit & 127) << (7 * index)
        if digit < 128 and number < 2**64:
            return number
    raise DamagedError
