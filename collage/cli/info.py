"""`collage info`."""

import json
import math
import sys
from dataclasses import asdict
from typing import Annotated

from typer import Argument

from collage.cli.arguments import AsJson
from collage.cli.common import locate
from collage.cli.streams import STREAM
from collage.codec.file_info import FileInfo, describe, nodata_in_words
from collage.codec.opening import open_clg

Input = Annotated[
    str,
    Argument(metavar="IN", help="A file or a URL, or - for standard input.", show_default=False),
]

_MODE_NAMES = {"L": "grey", "LA": "grey with alpha"}


def info(source: Input, as_json: AsJson = False) -> None:
    """Check a .clg file and describe it."""
    location = locate(source)
    with open_clg(sys.stdin.buffer.read() if location == STREAM else location) as file:
        facts = describe(file)
    if as_json:
        fields = {**asdict(facts), "nodata": json_number(facts.nodata), "bytes": file.length}
        print(json.dumps(fields))
        return
    origin = "shipped" if facts.model_is_shipped else "not shipped: decode with --model"
    print(f"version:  {facts.version}")
    print(f"image:    {_describe_image(facts)}")
    print(f"bands:    {_describe_bands(facts)}")
    print(f"size:     {file.length} bytes, {facts.bpp:.4f} bpp")
    print(_describe_aim(facts))
    print(f"sections: {facts.sections}")
    print(f"model:    {facts.model} ({origin})")


def json_number(value: float | None) -> float | str | None:
    """Return a number as JSON can hold it. NaN and the infinities become text."""
    return value if value is None or math.isfinite(value) else str(value)


def _describe_image(facts: FileInfo) -> str:
    properties = {
        "ICC profile": facts.has_icc_profile,
        "georeferenced": facts.is_georeferenced,
        "EXIF": facts.has_exif,
        "XMP": facts.has_xmp,
    }
    parts = [f"{facts.width}x{facts.height} px", _MODE_NAMES.get(facts.mode, facts.mode)]
    parts += [name for name, is_present in properties.items() if is_present]
    return ", ".join(parts)


def _describe_bands(facts: FileInfo) -> str:
    text = f"{facts.bands} of {facts.dtype}"
    if facts.nodata is None:
        return text
    return f"{text}, no-data {nodata_in_words(facts.nodata)}"


def _describe_aim(facts: FileInfo) -> str:
    if facts.max_error == 0:
        return "bound:    0 (lossless)"
    if facts.bound:
        return f"bound:    {facts.bound}"
    if facts.rmse is not None:
        return f"rmse:     {facts.rmse:g}, with no bound"
    tuned_for = "PSNR" if facts.tune == "psnr" else "the eye"
    return f"quality:  {facts.quality:.1f}, tuned for {tuned_for}, with no bound"
