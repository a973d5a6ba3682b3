"""Comparing a .clg file with its original.

The original is read twice. `our_layout` is what this package's own reader makes of it, and
`original` is what plain rasterio or Pillow does. `packed_layout` describes the .clg file.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from collage.arrays.extent import Box
from collage.codec.format.header import Header
from collage.codec.opening import ClgSource
from collage.codec.reader import View
from collage.codec.verification import metadata
from collage.codec.verification.checksums import check_file
from collage.codec.verification.original import Original, Samples, open_original
from collage.codec.verification.report import Verification, stated_bounds
from collage.codec.verification.samples import SampleComparison
from collage.codec.viewing import Request, open_view
from collage.images import losses
from collage.images.findings import Findings
from collage.images.inputs import open_file
from collage.images.layout import Layout
from collage.images.raster import Block
from collage.images.row_buffer import RowBuffer, rows_per_chunk
from collage.images.stripping import stripped_layout
from collage.support.errors import CollageError, listed
from collage.support.files import ChangeWatcher, PathLike

Adapter = Callable[[Samples], Samples]


def compare_files(path: PathLike, packed: ClgSource, request: Request) -> Verification:
    """Compare a .clg file with the image at `path`, as `collage.verify` describes."""
    our_layout, findings = _accept(path)
    if not Path(path).is_file():
        raise CollageError(f"cannot read {path}: it has to be an ordinary file, to be read again")
    checksums = check_file(packed)
    if not checksums:  # a `Verification` is false if it has problems
        return checksums

    watcher = ChangeWatcher()
    watcher.watch(Path(path))
    with open_original(Path(path), our_layout) as original, open_view(packed, request) as view:
        result = _compare(original, our_layout, findings, view)
    watcher.check()
    return result


def _accept(path: PathLike) -> tuple[Layout, Findings]:
    """Open the original with our own reader, to vet it and to learn what cannot be kept."""
    with open_file(path) as opened:
        return opened.source.layout, opened.findings


def _compare(
    original: Original, our_layout: Layout, findings: Findings, view: View
) -> Verification:
    header = view.reader.file.header
    packed_layout = view.layout
    count, height, width = original.shape
    if (width, height) != packed_layout.size:
        sizes = (
            f"{packed_layout.width}×{packed_layout.height} px, and the original {width}×{height}"
        )
        return Verification((f"it has {sizes}",), **stated_bounds(header))

    remarks = list(findings.remarks)
    problems = [f"of the original, {message}" for message in findings.reductions]
    adapter = _adapter(original, our_layout, header)
    comparison = None
    if adapter is None:
        problems.append(f"it has {len(packed_layout.bands)} bands, and the original {count}")
    else:
        comparison = SampleComparison(header)
        for block in _in_order_of(original, packed_layout, view.blocks()):
            comparison.add(adapter(original.read(block.box)), block)
        problems += comparison.problems()
    if packed_layout.dtype != our_layout.dtype:
        problems.append(
            f"its samples are {packed_layout.dtype}, and the original's {our_layout.dtype}"
        )

    if header.stripped:
        remarks.append("the EXIF, the XMP and comments were left out on request")
        our_layout = stripped_layout(our_layout)
    lost_place = [
        *metadata.lost_of_place(original, packed_layout),
        *losses.lost_of_place(our_layout.georeference, packed_layout.georeference),
    ]
    lost_other = _lost_metadata(original, our_layout, packed_layout, header)
    if lost_place or lost_other:
        lost_once_each = list(dict.fromkeys(lost_place + lost_other))
        problems.append(f"it has lost or changed {listed(lost_once_each)}")
    problems += findings.losses
    return Verification(
        tuple(problems),
        tuple(remarks),
        bands=comparison.bands() if comparison else (),
        **stated_bounds(header),
        masks_match=comparison.mask_differences == 0 if comparison else None,
        georeference_matches=not lost_place,
        metadata_matches=not (lost_other or findings.losses),
    )


def _lost_metadata(
    original: Original, our_layout: Layout, packed_layout: Layout, header: Header
) -> list[str]:
    """Name what the file lacks: first by rasterio and Pillow, and then by our own reader."""
    lost = [
        *metadata.lost_of_dataset(original, packed_layout, header.stripped),
        *metadata.lost_of_image(original, packed_layout, header.stripped),
    ]
    also_lost = losses.lost_metadata(replace(our_layout, georeference=None), packed_layout)
    # The two checks word their lists of tags differently, so only the first list is reported.
    if any(phrase.startswith("the tag ") for phrase in lost):
        also_lost = [phrase for phrase in also_lost if "tag" not in phrase]
    # A lossy picture holds the colours of a palette, and says so when it is made.
    is_picture_of_palette = bool(our_layout.colormap) and not header.is_raster
    if len(our_layout.bands) == len(packed_layout.bands) and not is_picture_of_palette:
        also_lost += losses.lost_of_bands(our_layout, packed_layout)
    elif our_layout.colormap and not is_picture_of_palette:
        also_lost.append("the palette")
    return lost + also_lost


def _adapter(original: Original, our_layout: Layout, header: Header) -> Adapter | None:
    """Return a function that gives the original's samples the file's bands, or None if none can."""
    count, _, _ = original.shape
    packed_count = len(header.layout.bands)
    if our_layout.colormap and not header.layout.colormap and count == 1:
        palette = metadata.palette_of(original)
        if palette is not None and packed_count in (3, 4):
            colours = palette.T[:packed_count]
            return lambda samples: Samples(colours.take(samples.values[0], axis=1, mode="clip"))
    if count == packed_count:
        return lambda samples: samples
    lacks_only_alpha = packed_count == count - 1 and our_layout.alpha == count - 1
    if not header.is_raster and lacks_only_alpha:
        return _without_opaque_alpha
    return None


def _without_opaque_alpha(samples: Samples) -> Samples:
    """The picture coder leaves out an alpha band that hides nothing. Any other counts as a mask."""
    colours = samples.values[:-1]
    return Samples(colours, unmasked=np.broadcast_to(samples.values[-1] == 255, colours.shape))


def _in_order_of(original: Original, layout: Layout, blocks: Iterable[Block]) -> Iterator[Block]:
    """Yield the decoded samples in an order in which the original is cheap to read.

    If reading it section by section would unpack the same rows repeatedly, each row of sections is
    buffered and yielded as strips of the full width.
    """
    for top, row in groupby(blocks, key=lambda block: block.box.top):
        first = next(row)
        if not _prefers_whole_rows(original, layout, first.box):
            yield first
            yield from row  # noqa: B031
            continue
        with closing(RowBuffer(layout)) as buffer:
            buffer.top = top
            buffer.put(first)
            for block in row:  # noqa: B031
                buffer.put(block)
            for strip in Box(0, top, layout.width, first.box.height).strips(rows_per_chunk(layout)):
                yield buffer.get(strip)


def _prefers_whole_rows(original: Original, layout: Layout, section: Box) -> bool:
    if original.in_memory:
        return False
    from collage.images.gdal.read import rereads_rows

    return rereads_rows(original.dataset, layout, section)
