"""Checking a .clg file against its own checksums, and finding where it is damaged."""

from collections.abc import Sequence
from typing import IO

from collage.codec.format.container import ClgFile
from collage.codec.opening import ClgSource, open_bytes, parse_clg
from collage.codec.verification.report import Verification, stated_bounds
from collage.support.errors import CollageError, ReadError


def check_file(data: ClgSource) -> Verification:
    """Check all checksums of a file. Nothing is decoded."""
    with open_bytes(data) as file:
        try:
            parsed = parse_clg(file, whole=False)
            parsed.check_whole()
            return Verification(**stated_bounds(parsed.header))
        except ReadError:
            raise
        except CollageError as error:
            return _locate_damage(file, str(error))


def _locate_damage(source: IO[bytes], problem: str) -> Verification:
    """Read a file that has failed a check again, leniently, and say which parts are damaged."""
    try:
        file = parse_clg(source, whole=False, strict=False)
    except CollageError as error:
        return Verification(problems=(f"its header or index cannot be read: {error}",))

    damaged = damaged_sections(file, range(len(file.boxes)))
    if damaged:
        problems = [f"{section_name(file, index)} is damaged or missing" for index in damaged]
    elif not file.has_section_checksums:
        if len(file.boxes) == 1:
            damaged = [0]
            where = "its only section or its header"
        else:
            where = "a part that its version cannot tell"
        problems = [f"{problem}; the damage is in {where}"]
    else:
        problems = [f"{problem}, but all of its sections are intact"]
    return Verification(
        tuple(problems), **stated_bounds(file.header), damaged_sections=tuple(damaged)
    )


def damaged_sections(file: ClgFile, among: Sequence[int]) -> list[int]:
    """Return those of these sections that are missing, or fail a checksum of their own."""
    file.expect(among)
    damaged = []
    for index in among:
        try:
            file.check_section(index)
        except ReadError:
            raise
        except CollageError:
            damaged.append(index)
    return damaged


def section_name(file: ClgFile, index: int) -> str:
    """Return a section's number together with its place."""
    box = file.boxes[index]
    return f"section {index} ({box.width}×{box.height} px at x={box.left}, y={box.top})"
