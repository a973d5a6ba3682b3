"""Checking a .clg file against its own checksums, and finding where it is damaged."""

import io
import os
from typing import IO

from collage.codec.format.container import ClgFile
from collage.codec.opening import parse_clg
from collage.codec.verification.report import Verification, stated_bounds
from collage.support.errors import CollageError
from collage.support.files import PathLike, open_seekable


def check_file(data: bytes | PathLike) -> Verification:
    """Check all checksums of a file that is given as bytes or as a path. Nothing is decoded."""
    with _open(data) as file:
        try:
            return Verification(**stated_bounds(parse_clg(file).header))
        except CollageError as error:
            return _locate_damage(file, str(error))


def _open(data: bytes | PathLike) -> IO[bytes]:
    if isinstance(data, bytes | bytearray | memoryview):
        return io.BytesIO(data)
    if isinstance(data, str | os.PathLike):
        return open_seekable(data)
    raise CollageError(f"expected the bytes or the path of a .clg file, not {type(data).__name__}")


def _locate_damage(source: IO[bytes], problem: str) -> Verification:
    try:
        file = parse_clg(source, whole=False, strict=False)
    except CollageError as error:
        return Verification(problems=(f"its header or index cannot be read: {error}",))

    damaged = [index for index in range(len(file.boxes)) if not _is_intact(file, index)]
    if damaged:
        problems = [f"{_name(file, index)} is damaged or missing" for index in damaged]
    elif not file.has_section_checksums:
        damaged = list(range(len(file.boxes))) if len(file.boxes) == 1 else []
        where = (
            "its only section or its header" if damaged else "a part that its version cannot tell"
        )
        problems = [f"{problem}; the damage is in {where}"]
    else:
        problems = [f"{problem}, but all of its sections are intact"]
    return Verification(
        tuple(problems), **stated_bounds(file.header), damaged_sections=tuple(damaged)
    )


def _is_intact(file: ClgFile, index: int) -> bool:
    try:
        file.check_section(index)
    except CollageError:
        return False
    return True


def _name(file: ClgFile, index: int) -> str:
    box = file.boxes[index]
    return f"section {index} ({box.width}×{box.height} px at x={box.left}, y={box.top})"
