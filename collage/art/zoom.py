"""A zoom that closes on itself, and its files."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import torch
from PIL import Image
from tqdm import tqdm

from collage.arrays.tensors import to_image
from collage.art.render import Axis, Renderer
from collage.operator.cells import pool
from collage.support.errors import CollageError
from collage.support.files import PathLike, atomic

FRAME_MILLISECONDS = 50
SUPERSAMPLING = 2  # a pixel's plain mean lets the grid of copies beat against the grid of pixels
_PRECISION = 2**40


def target(renderer: Renderer) -> tuple[int, int]:
    """The range that is most nearly the whole picture already: upright, of its mean colour, and near the middle."""
    maps = renderer.maps
    means = pool(renderer.base.levels[0], (maps.copies, maps.copies))
    tint = (means - means.mean((1, 2), keepdim=True)).abs().mean(0)
    away = (torch.arange(maps.copies) / (maps.copies - 1) - 0.5) ** 2
    cost = tint + 2 * (away[:, None] + away) - maps.weights[..., 0].mean(0)
    return divmod(int(cost.argmin()), maps.copies)


def frame(
    renderer: Renderer, cell: tuple[int, int], size: tuple[int, int], progress: float
) -> Image.Image:
    """The view at `progress`, 0 to 1, on the way into the range `cell`.

    A contraction's copy is always fainter than the picture. So the range fades into the picture itself as
    it grows, and the view at 1 is the view at 0.
    """
    copies = renderer.maps.copies
    span, axes = round(_PRECISION * copies**-progress), []
    for index, side in zip(cell, size[::-1], strict=True):
        count = side * SUPERSAMPLING
        axes.append(
            Axis.pixels(
                index * (_PRECISION - span) * count // (copies - 1), span, count, _PRECISION * count
            )
        )
    pixels = renderer.means(axes[0], axes[1], reveal=(*cell, progress**2 * (3 - 2 * progress)))
    return to_image(pixels).resize(size, Image.Resampling.BICUBIC)


def frames(
    renderer: Renderer, size: tuple[int, int], count: int, progress: bool
) -> Iterator[Image.Image]:
    cell = target(renderer)
    for number in tqdm(range(count), desc="zoom", unit="frame", delay=2, disable=not progress):
        yield frame(renderer, cell, size, number / count)


def check_animation(path: PathLike) -> str:
    """The suffix of `path`, if an animation can be written there."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".webp", ".gif", ".mp4"):
        raise CollageError(f"cannot write {path}: a zoom is a .webp, .gif or .mp4 file")
    if suffix == ".mp4":
        try:
            import imageio_ffmpeg  # noqa: F401
        except ImportError as error:
            raise CollageError(
                "writing .mp4 needs the video extra: pip install '.[video]' in the project"
            ) from error
    return suffix


def write_animation(path: PathLike, images: Sequence[Image.Image], quality: int) -> None:
    suffix = check_animation(path)
    with atomic(path) as scratch:
        if suffix == ".mp4":
            _write_video(scratch, images, quality)
            return
        if suffix == ".gif" and images[0].mode == "RGB":
            # One palette and no dithering: either changing from frame to frame would flicker.
            chosen = images[:: max(len(images) // 12, 1)]
            pooled = Image.frombytes(
                "RGB",
                (images[0].width, images[0].height * len(chosen)),
                b"".join(image.tobytes() for image in chosen),
            )
            palette = pooled.resize((256, 1024), Image.Resampling.NEAREST).quantize(255, kmeans=2)
            images = [image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images]
        options = (
            {"quality": quality, "method": 3, "icc_profile": images[0].info.get("icc_profile")}
            if suffix == ".webp"
            else {"optimize": False}
        )
        images[0].save(
            scratch,
            None,
            save_all=True,
            append_images=images[1:],
            duration=FRAME_MILLISECONDS,
            loop=0,
            **options,
        )


def _write_video(path: Path, images: Sequence[Image.Image], quality: int) -> None:
    import imageio_ffmpeg

    rate = 1000 / FRAME_MILLISECONDS
    writer = imageio_ffmpeg.write_frames(
        str(path.resolve()),
        images[0].size,
        fps=rate,
        quality=max(0.8 * quality / 10, 1),
        macro_block_size=2,
        ffmpeg_log_level="error",
    )
    writer.send(None)
    for image in images:
        writer.send(image.convert("RGB").tobytes())
    writer.close()
