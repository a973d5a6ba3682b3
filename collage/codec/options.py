"""What an encoder is asked for, checked before anything heavy is imported."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, cast

from collage.codec.quality import TUNES
from collage.support.checks import check_range
from collage.support.errors import CollageError
from collage.support.files import PathLike

DEFAULT_QUALITY = 50
ROUNDS = {1: 0, 2: 2, 3: 4, 4: 7, 5: 11}  # of refinement, by effort
ALPHA_MODES = ("auto", "mask", "band")
MAX_THREADS = 1024


def is_number(value: Any) -> bool:
    return (
        isinstance(value, numbers.Real)
        and not isinstance(value, bool)
        and bool(-math.inf < cast(float, value) < math.inf)
    )


def check_threads(threads: int | None) -> None:
    if threads is not None:
        check_range("threads", threads, 1, MAX_THREADS, whole=True)


@dataclass(frozen=True, kw_only=True)
class Options:
    """As in `encode` and `encode_raster`."""

    quality: float | None = None
    bpp: float | None = None
    rmse: float | None = None
    max_error: float | None = None
    effort: int = 1
    tune: str = "psnr"
    bits: int | None = None
    alpha: str = "auto"
    strip: bool = False
    model: PathLike | None = None
    threads: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        aims = {name: getattr(self, name) for name in ("quality", "bpp", "rmse", "max_error")}
        given = {name: value for name, value in aims.items() if value is not None}
        if len(given) > 1:
            raise CollageError("give {} or {}, not both".format(*given))
        for name, value in given.items():
            if name == "quality" and not (is_number(value) and 1 <= value <= 100):
                raise CollageError(f"quality must lie between 1 and 100, not {value!r}")
            if not (is_number(value) and (value > 0 or (name == "max_error" and value == 0))):
                least = "of 0 or more" if name == "max_error" else "above 0"
                raise CollageError(f"{name} must be a number {least}, not {value!r}")
            object.__setattr__(self, name, float(min(value, 1e300)))
        if not is_number(self.effort) or self.effort not in ROUNDS:
            raise CollageError(
                f"effort must be a whole number from 1 to {max(ROUNDS)}, not {self.effort!r}"
            )
        for name, choices in (("tune", TUNES), ("alpha", ALPHA_MODES)):
            if getattr(self, name) not in choices:
                raise CollageError(f"{name} is {' or '.join(choices)}, not {getattr(self, name)!r}")
        if self.in_units and self.tune != "psnr":
            raise CollageError(
                "rmse and max_error count every error alike, and go with no other tune than psnr"
            )
        if self.bits is not None:
            check_range("bits", self.bits, 8, 16, whole=True)
        check_threads(self.threads)

    @property
    def level(self) -> float:
        return DEFAULT_QUALITY if self.quality is None else self.quality

    @property
    def in_units(self) -> bool:
        return self.rmse is not None or self.max_error is not None
