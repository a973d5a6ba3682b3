"""What `collage.verify` returns."""

from dataclasses import dataclass
from typing import Any

from collage.codec.format.header import Header


@dataclass(frozen=True)
class BandErrors:
    """How far one band of a .clg file is from the original's, in the data's units.

    Attributes:
        band: Its number, counted from 1.
        max_error: The largest error.
        rmse: The root mean square error.
        samples: How many samples were compared. That is all of them in a lossless file, and else
            those that are valid and visible in the original.
        max_relative_error: The largest error as a share of the original's magnitude, if the file
            has a relative bound.
    """

    band: int
    max_error: float
    rmse: float
    samples: int
    max_relative_error: float | None = None


@dataclass(frozen=True)
class Verification:
    """The result of `collage.verify`. It is true if there are no problems.

    Attributes:
        problems: A sentence for each thing that is damaged, lost or beyond the file's own bound.
        remarks: A sentence for each thing that is worth knowing, but is no fault of the file.
        bands: The errors of each band. It is empty if the samples were not compared.
        bound: The bound on the error that the file states, or None. 0 is lossless. If each band
            has its own, this is the largest.
        damaged_sections: The sections that fail their checksum or are missing, counted from 0.
        masks_match: Whether the same samples are valid in both files, or None if not compared.
        georeference_matches: The same for the place on the Earth.
        metadata_matches: The same for all other metadata.
        band_bounds: Each band's bound, if they differ.
        relative_bound: The relative bound that the file states, or None.
    """

    problems: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    bands: tuple[BandErrors, ...] = ()
    bound: float | None = None
    damaged_sections: tuple[int, ...] = ()
    masks_match: bool | None = None
    georeference_matches: bool | None = None
    metadata_matches: bool | None = None
    band_bounds: tuple[float, ...] | None = None
    relative_bound: float | None = None

    @property
    def ok(self) -> bool:
        """Whether there are no problems."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok


def stated_bounds(header: Header) -> dict[str, Any]:
    """Return the fields of a `Verification` that repeat what a file states."""
    return {
        "bound": header.max_error,
        "band_bounds": header.band_errors,
        "relative_bound": header.max_relative_error,
    }
