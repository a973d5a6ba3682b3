"""The codec's public functions. Each validates its arguments before it loads the runtime."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from PIL import Image

from collage.codec.file_info import FileInfo, describe
from collage.codec.opening import ClgSource, open_clg
from collage.codec.options import Options
from collage.codec.verification.report import Verification
from collage.codec.viewing import Request, open_view
from collage.images.findings import Findings
from collage.images.layout import Layout
from collage.support.errors import CollageError, about, notes_on, warn
from collage.support.files import PathLike

if TYPE_CHECKING:
    from collage.codec.dataset import Dataset
    from collage.images.inputs import ImageLike
    from collage.images.raster import Raster


def encode(
    image: "ImageLike",
    *,
    quality: float | None = None,
    bpp: float | None = None,
    effort: int = 1,
    bits: int | None = None,
    model: PathLike | None = None,
    progress: bool = False,
    tune: str = "psnr",
    rmse: float | None = None,
    max_error: float | Sequence[float] | None = None,
    max_relative_error: float | None = None,
    strip: bool = False,
    threads: int | None = None,
    section: int | None = None,
) -> bytes:
    """Compress an image to a .clg file.

    With `max_error=0` the image keeps its bands, bits and palette. Otherwise its 8-bit picture is
    what counts, and deeper samples are reduced with a warning. `encode_raster` never reduces them.
    Give at most one of `quality`, `bpp`, `rmse`, `max_error` and `max_relative_error`. Without a
    bound, text and graphics are stored exactly if that is smaller.

    Args:
        image: A PIL image, or an array of shape (height, width[, channel]) that holds uint8,
            uint16, or floats in 0..1.
        quality: From 1 (smallest) to 100. The default is 50. Alpha is always kept exactly.
        bpp: The bits per pixel to land on. A warning says so if the file is more than 2% off.
        effort: 1 is one pass of the network, and 2 to 5 refine its code for ever longer.
        bits: As in `read_image`, for 16-bit samples.
        model: A model file of your own, which decoding will then need too, or "aerial-1".
        progress: Whether to show a bar if this takes long.
        tune: "psnr" gives the least squared error, and "perceptual" spends the bits where the eye
            sees them.
        rmse: The root mean square error to land on, in levels of the 8-bit picture.
        max_error: No visible sample will be off by more of those levels. 0 is lossless. A
            sequence gives one bound for each band.
        max_relative_error: As in `encode_raster`.
        strip: Whether to leave out the EXIF, the XMP and comments.
        threads: By default there is one for each core. The bytes are the same at any number.
        section: The longest side of the parts that can be decoded on their own: 128, 256, 512 or
            the default 1024. Small ones make small regions quicker to read, and the file larger.

    Returns:
        The content of the file. Whatever it lacks of the image is named in a `CollageWarning`.

    Raises:
        CollageError: If the image or an option is not valid.
    """
    options = Options(
        quality=quality,
        bpp=bpp,
        rmse=rmse,
        max_error=max_error,
        max_relative_error=max_relative_error,
        effort=effort,
        tune=tune,
        bits=bits,
        keep_alpha=True,
        strip=strip,
        section=section,
        model=model,
        threads=threads,
        progress=progress,
    )
    from collage.codec.writer import encode_input
    from collage.images.inputs import open_in_memory
    from collage.images.picture import to_picture

    with open_in_memory(image, keep_floats=options.max_error == 0) as opened:
        if _is_reduced_first(opened.source.layout, options):
            opened.findings.report(warn)
            picture = to_picture(opened.source, bits, warn)
            opened = replace(opened, source=picture, findings=Findings())
        return b"".join(encode_input(opened, options, warn))


def _is_reduced_first(layout: Layout, options: Options) -> bool:
    """Return whether `encode` has to take an image's 8-bit picture in place of its samples."""
    if options.max_error == 0:
        return False
    if options.aims_in_units:
        return not layout.has_picture_samples  # the units are the picture's levels
    return layout.dtype != "uint8" or bool(layout.hidden_bands)


def encode_raster(
    raster: "Raster | PathLike",
    *,
    quality: float | None = None,
    bpp: float | None = None,
    rmse: float | None = None,
    max_error: float | Sequence[float] | None = None,
    max_relative_error: float | None = None,
    alpha: str = "auto",
    effort: int = 1,
    tune: str = "psnr",
    model: PathLike | None = None,
    threads: int | None = None,
    progress: bool = False,
    section: int | None = None,
) -> bytes:
    """Compress all bands of a raster or of a file, in their own type, as `collage encode` does.

    Give at most one of `quality`, `bpp`, `rmse`, `max_error` and `max_relative_error`. With none of
    them, a warning says how large the error is.

    Args:
        raster: A `Raster`, or the path of any image. A large file is read section by section.
        quality: From 1 to 100, relative to the scene's own contrast. The default is 50.
        bpp: The bits per pixel to land on.
        rmse: The root mean square error to land on, in the data's units.
        max_error: No valid sample will be off by more, on any machine. 0 is lossless. A sequence
            gives one bound for each band, so that `[5, 5, 0]` keeps the third exact.
        max_relative_error: No valid sample will be off by more than this share of its magnitude,
            such as 0.01 for 1%. Zeros, signs, NaN and no-data stay exact.
        alpha: Whether a band that is labelled alpha is a "mask", which stays exact and hides what
            lies under its zeros, or a "band" like the others. "auto" judges by its samples.
        effort: As in `encode`.
        tune: As in `encode`.
        model: As in `encode`.
        threads: As in `encode`.
        progress: As in `encode`.
        section: As in `encode`.

    Returns:
        The content of the file. Whatever it lacks of the input is named in a `CollageWarning`.

    Raises:
        CollageError: If an option is not valid, if the file cannot be read or changes meanwhile,
            or if a bound is given and not all of the file's samples can be read as they are.
    """
    options = Options(
        quality=quality,
        bpp=bpp,
        rmse=rmse,
        max_error=max_error,
        max_relative_error=max_relative_error,
        alpha=alpha,
        section=section,
        effort=effort,
        tune=tune,
        model=model,
        threads=threads,
        progress=progress,
    )
    from collage.codec.writer import encode_input
    from collage.images.inputs import Input, open_file
    from collage.images.raster import ArraySource

    if not isinstance(raster, str | os.PathLike):
        return b"".join(encode_input(Input(ArraySource.of_raster(raster)), options, warn))
    with open_file(raster) as opened, about(raster):
        return b"".join(encode_input(opened, options, notes_on(raster)))


def decode(
    data: ClgSource,
    *,
    scale: float = 1,
    region: Sequence[int] | None = None,
    model: PathLike | None = None,
    progress: bool = False,
    bands: Sequence[int] | None = None,
    threads: int | None = None,
    fast: bool = False,
    salvage: bool = False,
) -> Image.Image:
    """Decode the 8-bit picture of a .clg file, directly at any size.

    Args:
        data: The content of the file, its path or URL, or the open file.
        scale: Any number above 0, up to 64. At 1/2 and below, only part of the code is decoded.
        region: The part to decode, as (x, y, width, height) in the image's own pixels. Only the
            sections under it are read.
        model: The model file that it was made with, unless that was a shipped one.
        progress: Whether to show a bar if this takes long.
        bands: One band to show as grey, or three to show as red, green and blue, counted from 1.
        threads: By default there is one for each core. The pixels are the same at any number.
        fast: Whether to leave out the post-filter, which takes about half of the time and gains a
            few tenths of a dB. A bound holds all the same.
        salvage: Whether to mask the sections that are damaged or missing, and name each in a
            `CollageWarning`, instead of failing.

    Returns:
        An image in mode L or RGB, or LA or RGBA if the file has transparency, with its metadata in
        `info`. Deeper samples are stretched so that they can be seen.

    Raises:
        CollageError: If the file is damaged, or an argument is not valid.
    """
    request = Request(
        scale=scale,
        region=region,
        bands=bands,
        model=model,
        threads=threads,
        progress=progress,
        fast=fast,
        salvage=salvage,
    )
    with open_view(data, request) as view:
        from collage.images.picture import to_pil

        return to_pil(view.picture())


def decode_raster(
    data: ClgSource,
    *,
    scale: float = 1,
    region: Sequence[int] | None = None,
    bands: Sequence[int] | None = None,
    model: PathLike | None = None,
    threads: int | None = None,
    progress: bool = False,
    fast: bool = False,
    salvage: bool = False,
) -> "Raster":
    """Decode the bands of a .clg file in their own type and units, with all of their metadata.

    The arguments and errors are those of `decode`, except that `bands` may name any number of
    bands, and means all of them by default.
    """
    request = Request(
        scale=scale,
        region=region,
        bands=bands,
        model=model,
        threads=threads,
        progress=progress,
        fast=fast,
        salvage=salvage,
    )
    with open_view(data, request) as view:
        from collage.images.raster import assemble

        return assemble(view.layout, view.blocks())


def open(
    source: ClgSource,
    *,
    fast: bool = False,
    cache_bytes: int = 2**28,
    model: PathLike | None = None,
    threads: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> "Dataset":
    """Open a .clg file for reading many windows of it, in the manner of rasterio.

    Only its header and its index are read now. Each section is checked when it is first needed.

    Args:
        source: The content of the file, its path or URL, or the open file.
        fast: As in `decode`.
        cache_bytes: The memory for decoded sections, in each process. The section that was used
            last is kept whatever its size.
        model: As in `decode`.
        threads: As in `decode`. Choose 1 if several processes read at the same time.
        storage_options: For a URL, the options of fsspec's file system, such as `{"anon": True}`.

    Returns:
        The open file, which is also a context manager.

    Raises:
        CollageError: If it cannot be read, or its header is damaged.
    """
    request = Request(fast=fast, model=model, threads=threads)
    from collage.codec.dataset import Dataset

    return Dataset(source, request, cache_bytes, storage_options)


def info(data: ClgSource) -> FileInfo:
    """Check a .clg file's structure and checksum, and describe it without decoding it.

    Of a large file at a URL, only the header and the index are fetched and checked.

    Args:
        data: The content of the file, its path or URL, or the open file.

    Raises:
        CollageError: If it is damaged.
    """
    with open_clg(data) as file:
        return describe(file)


def verify(
    original: ClgSource,
    packed: ClgSource | None = None,
    *,
    model: PathLike | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Verification:
    """Compare a .clg file with its original, or with one argument check a .clg file's checksums.

    The original is read with plain rasterio or Pillow, and not as the encoder reads it. Both files
    are streamed, except for formats that Pillow can only decode whole.

    Args:
        original: The path of the image that was encoded. If it is the only argument, it is the
            .clg file.
        packed: The .clg file, as in `decode`.
        model: The model file that it was made with, unless that was a shipped one.
        threads: By default there is one for each core.
        progress: Whether to show a bar if this takes long.

    Returns:
        What was found. It is true only if the file is whole, keeps its own bound, and has lost
        nothing.

    Raises:
        CollageError: If either file cannot be opened at all.
    """
    request = Request(model=model, threads=threads, progress=progress)
    if packed is None:
        from collage.codec.verification.checksums import check_file

        return check_file(original)
    if not isinstance(original, str | os.PathLike):
        raise CollageError(f"expected the path of the original, not {type(original).__name__}")
    from collage.codec.verification.compare import compare_files

    return compare_files(original, packed, request)
