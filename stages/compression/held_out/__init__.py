"""The held-out crops, and the two budgets (target rates) at which they are compressed.

Settings are chosen on the validation crops. The test crops give the reported results.
`coding` runs a method on them, and `small_crops` cuts the ones on which COIN can converge.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from PIL import Image

from stages.support import paths
from stages.support.pictures import read_png

Split = Literal["test", "validation"]

BUDGETS = ("low", "medium")
SPLITS: tuple[Split, ...] = ("test", "validation")


class Part(NamedTuple):
    """The crops of one split, coded at one point of the rate-distortion curve.

    Attributes:
        split: "test" or "validation".
        point: A budget, such as "low", or the name of another point on the curve, such as "0.2".
    """

    split: Split
    point: str

    @property
    def is_timed(self) -> bool:
        """Whether the reports give this part's times."""
        return self.split == "test" and self.point in BUDGETS


def held_out_images(split: Split = "test") -> Iterator[Image.Image]:
    """Read the crops of a split one at a time, always in the same order."""
    folder = paths.TEST_CROPS if split == "test" else paths.VALIDATION_CROPS
    for path in sorted(folder.glob("[!.]*.png")):  # hidden files are skipped
        yield read_png(path)


def crop_files(folder: Path, part: Part, index: int) -> tuple[Path, Path]:
    """Return the files of one crop's bytes and decoded image, in a method's folder of codes."""
    parent = folder / part.split / part.point
    return parent / f"{index:04}.bin", parent / f"{index:04}.png"
