"""What an encoder is asked for. It is checked before anything heavy is imported."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from collage.codec.format.container import ClgFile
from collage.codec.format.header import Header
from collage.codec.format.quality import TUNES, step_index
from collage.codec.format.sections import SECTION, SECTION_SIDES
from collage.images.layout import Layout
from collage.support.checks import check_range
from collage.support.errors import CollageError
from collage.support.files import PathLike

DEFAULT_QUALITY = 50
ROUNDS_BY_EFFORT = {1: 0, 2: 2, 3: 4, 4: 7, 5: 11}  # of refinement
ALPHA_MODES = ("auto", "mask", "band")
MAX_THREADS = 1024
BPP_TOLERANCE = 0.02  # the share by which a file may miss its `bpp` without a warning

_FIRST_VERSION_WITH_BPP_FLAG = 4
_AIMS = ("quality", "bpp", "rmse", "max_error", "max_relative_error")


def is_number(value: Any) -> bool:
    """Return whether a value is a finite real number, and not a boolean."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return False
    return bool(-math.inf < cast(float, value) < math.inf)


def check_threads(threads: int | None) -> None:
    """Raise a `CollageError` unless `threads` is None or a sensible count."""
    if threads is not None:
        check_range("threads", threads, 1, MAX_THREADS, whole=True)


def _is_list(value: Any) -> bool:
    """Return whether a value is a sequence or a flat array, and is neither empty nor text."""
    is_sequence = isinstance(value, Sequence) or getattr(value, "ndim", None) == 1
    return is_sequence and not isinstance(value, str | bytes) and len(value) > 0


def _checked_aim(name: str, value: Any) -> float:
    if name == "quality":
        if not (is_number(value) and 1 <= value <= 100):
            raise CollageError(f"quality must lie between 1 and 100, not {value!r}")
    elif name == "max_error":
        if not (is_number(value) and value >= 0):
            raise CollageError(f"max_error must be a number of 0 or more, not {value!r}")
    elif name == "max_relative_error":
        if not (is_number(value) and 0 < value < 1):
            raise CollageError(
                f"max_relative_error must lie between 0 and 1, such as 0.01 for 1%, not {value!r}"
            )
    elif not (is_number(value) and value > 0):
        raise CollageError(f"{name} must be a number above 0, not {value!r}")
    return float(min(value, 1e300))  # a huge integer would overflow


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `encode` and `encode_raster`. See those for their meaning.

    The first five are the *aims*, of which at most one may be given.

    Attributes:
        max_error: It may be given as a sequence. It is then the largest of `band_errors`.
        band_errors: Each band's bound, if they were given one by one.
        keep_alpha: Whether alpha has to stay exact even if it looks like a measurement, as `encode`
            promises.
    """

    quality: float | None = None
    bpp: float | None = None
    rmse: float | None = None
    max_error: Any = None
    max_relative_error: float | None = None
    band_errors: tuple[float, ...] = ()
    effort: int = 1
    tune: str = "psnr"
    bits: int | None = None
    alpha: str = "auto"
    keep_alpha: bool = False
    strip: bool = False
    section: int | None = None
    model: PathLike | None = None
    threads: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if _is_list(self.max_error):
            bounds = tuple(_checked_aim("max_error", bound) for bound in self.max_error)
            object.__setattr__(self, "band_errors", bounds)
            object.__setattr__(self, "max_error", max(bounds))
        given = [name for name in _AIMS if getattr(self, name) is not None]
        if len(given) > 1:
            raise CollageError(f"give {given[0]} or {given[1]}, not both")
        for name in given:
            object.__setattr__(self, name, _checked_aim(name, getattr(self, name)))
        if not is_number(self.effort) or self.effort not in ROUNDS_BY_EFFORT:
            most = max(ROUNDS_BY_EFFORT)
            raise CollageError(
                f"effort must be a whole number from 1 to {most}, not {self.effort!r}"
            )
        if self.tune not in TUNES:
            raise CollageError(f"tune is {' or '.join(TUNES)}, not {self.tune!r}")
        if self.alpha not in ALPHA_MODES:
            raise CollageError(f"alpha is {' or '.join(ALPHA_MODES)}, not {self.alpha!r}")
        if self.aims_in_units and self.tune != "psnr":
            raise CollageError("rmse and the bounds count every error alike, so tune must be psnr")
        if self.bits is not None:
            check_range("bits", self.bits, 8, 16, whole=True)
        if self.section is not None and not (
            is_number(self.section) and self.section in SECTION_SIDES
        ):
            sides = ", ".join(str(side) for side in sorted(SECTION_SIDES))
            raise CollageError(f"section must be one of {sides}, not {self.section!r}")
        check_threads(self.threads)

    @property
    def has_aim(self) -> bool:
        """Whether the user has said how good or how large the file should be."""
        return any(getattr(self, name) is not None for name in _AIMS)

    @property
    def aims_in_units(self) -> bool:
        """Whether the aim is an error in the data's own units."""
        return self.rmse is not None or self.is_bounded

    @property
    def is_bounded(self) -> bool:
        """Whether the aim is a bound of either kind."""
        return self.max_error is not None or self.max_relative_error is not None

    @property
    def differing_errors(self) -> tuple[float, ...]:
        """Each band's bound if they differ, and otherwise nothing."""
        return self.band_errors if len(set(self.band_errors)) > 1 else ()

    def check_band_count(self, count: int) -> None:
        """Raise a `CollageError` if bounds were given one by one, and not for so many bands."""
        given = len(self.band_errors)
        if given and given != count:
            raise CollageError(
                f"max_error needs one bound for each band, which makes {count}, but has {given}"
            )

    @property
    def step_index(self) -> int:
        """The step index of the quality that was given, or of the default one."""
        return step_index(self.quality or DEFAULT_QUALITY, self.tune)

    @property
    def section_side(self) -> int:
        """The longest side of a section."""
        return int(self.section or SECTION)

    @property
    def rounds(self) -> int:
        """The rounds of refinement."""
        return ROUNDS_BY_EFFORT[self.effort]

    def start_header(self, layout: Layout, model: bytes) -> Header:
        """Return the header that an encoder fills in."""
        return Header(
            layout,
            model,
            self.step_index,
            made_for_bpp=self.bpp is not None,
            stripped=self.strip,
            section=self.section_side,
        )

    def matches(self, file: ClgFile) -> bool:
        """Return whether a file was made with the same aim, tune, sections and `strip` as these."""
        header = file.header
        if header.section != self.section_side:
            return False
        if not self._matches_strip(header):
            return False
        coding = header.coding
        bpp = 8 * file.length / (header.layout.width * header.layout.height)
        if coding and coding.in_place_of is not None:
            # A lossy file was asked for, at the step index `in_place_of`. This lossless one was
            # written instead because it is smaller, so it may lie far below its `bpp`.
            if self.bpp is not None:
                return header.made_for_bpp and bpp <= self.bpp
            is_for_quality = not (self.aims_in_units or header.made_for_bpp)
            return is_for_quality and coding.in_place_of == self.step_index

        if header.tune != self.tune or not self._matches_errors(header):
            return False
        if self.aims_in_units:
            return True
        if self.bpp is None:
            return not header.made_for_bpp and header.step_index == self.step_index
        if file.version >= _FIRST_VERSION_WITH_BPP_FLAG and not header.made_for_bpp:
            return False
        return abs(bpp - self.bpp) <= BPP_TOLERANCE * self.bpp

    def _matches_strip(self, header: Header) -> bool:
        if self.strip:
            return not (header.layout.exif or header.layout.xmp)
        return not header.stripped

    def _matches_errors(self, header: Header) -> bool:
        """Return whether a file has the same bounds and `rmse`. Having none also counts."""
        if self.band_errors and len(self.band_errors) != len(header.layout.bands):
            return False
        coding = header.coding
        if not coding:
            return not self.aims_in_units and not self.differing_errors
        return (
            coding.max_error == self.max_error
            and coding.band_errors == self.differing_errors
            and coding.max_relative_error == self.max_relative_error
            and coding.rmse == self.rmse
        )
