"""Writing frames as a looping .webp, .gif or .mp4 file."""

from collections.abc import Sequence
from pathlib import Path

from PIL import Image

from collage.support.errors import CollageError
from collage.support.files import PathLike, atomic

FRAME_MILLISECONDS = 50
PALETTE_FRAMES = 12  # about how many frames a GIF's palette is chosen from
PALETTE_SAMPLE_SIZE = (256, 1024)  # those frames are stacked, and resized to this many pixels
PALETTE_COLOURS = 255


def check_animation(path: PathLike) -> str:
    """Check that an animation can be written in the format of `path`.

    Returns:
        The suffix of `path`, in lower case.

    Raises:
        CollageError: If the suffix is unknown, or is .mp4 and the video extra is not installed.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in (".webp", ".gif", ".mp4"):
        raise CollageError(f"cannot write {path}: a zoom must be a .webp, .gif or .mp4 file")
    if suffix == ".mp4":
        try:
            import imageio_ffmpeg  # noqa: F401
        except ImportError as error:
            raise CollageError(
                "writing .mp4 needs the video extra; run pip install '.[video]' in the project"
            ) from error
    return suffix


def write_animation(path: PathLike, frames: Sequence[Image.Image], quality: int) -> None:
    """Write an animation. A failure leaves no partial file.

    Args:
        path: The file to write. Its suffix selects the format.
        frames: Grey or RGB images of one size. For .mp4, their sides must be even.
        quality: From 1 to 100. A .gif ignores it.

    Raises:
        CollageError: If the format is not available, or the file cannot be written.
    """
    suffix = check_animation(path)
    with atomic(path) as scratch:
        if suffix == ".mp4":
            _write_video(scratch, frames, quality)
        elif suffix == ".gif":
            _write_with_pillow(scratch, _with_one_palette(frames), optimize=False)
        else:
            profile = frames[0].info.get("icc_profile")
            _write_with_pillow(scratch, frames, quality=quality, method=3, icc_profile=profile)


def _write_with_pillow(path: Path, frames: Sequence[Image.Image], **options: object) -> None:
    first, *rest = frames
    first.save(
        path,
        format=None,
        save_all=True,
        append_images=rest,
        duration=FRAME_MILLISECONDS,
        loop=0,
        **options,
    )


def _with_one_palette(frames: Sequence[Image.Image]) -> Sequence[Image.Image]:
    """Quantise colour frames without dithering. Changing palettes or dithering would flicker."""
    if frames[0].mode != "RGB":
        return frames
    width, height = frames[0].size
    stride = max(len(frames) // PALETTE_FRAMES, 1)
    samples = frames[::stride]
    stacked_bytes = b"".join(sample.tobytes() for sample in samples)
    stacked = Image.frombytes("RGB", (width, height * len(samples)), stacked_bytes)
    subsampled = stacked.resize(PALETTE_SAMPLE_SIZE, Image.Resampling.NEAREST)
    palette = subsampled.quantize(PALETTE_COLOURS, kmeans=2)
    return [frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames]


def _write_video(path: Path, frames: Sequence[Image.Image], quality: int) -> None:
    import imageio_ffmpeg

    # imageio's quality goes up to 10. Ours, from 1 to 100, is mapped to its 1 to 8.
    video_quality = max(0.8 * quality / 10, 1)
    writer = imageio_ffmpeg.write_frames(
        str(path.resolve()),
        frames[0].size,
        fps=1000 / FRAME_MILLISECONDS,
        quality=video_quality,
        macro_block_size=2,
        ffmpeg_log_level="error",
    )
    writer.send(None)  # This starts the generator.
    for frame in frames:
        writer.send(frame.convert("RGB").tobytes())
    writer.close()
