"""The .clg format for Pillow. The runtime is imported only once a file is decoded or saved."""

from typing import IO

from PIL import Image, ImageFile

from collage.support.errors import CollageError

_ENCODER_OPTIONS = (
    "quality",
    "bpp",
    "rmse",
    "max_error",
    "max_relative_error",
    "effort",
    "model",
    "tune",
    "strip",
    "threads",
    "section",
)
_METADATA_OPTIONS = ("icc_profile", "exif", "xmp", "dpi")
_REDUCTIONS = (8, 4, 2)  # Decoding at 1/8, 1/4 or 1/2 is quicker than at the full size.


class ClgError(CollageError, OSError):
    """Code written for Pillow expects an `OSError` from a bad file."""


class ClgImageFile(ImageFile.ImageFile):
    """The 8-bit picture of a .clg file.

    Pillow sees the file as a single tile, whose `args` pass the scale on to `ClgDecoder`.
    """

    format = "CLG"
    format_description = "Neural Collage"

    def _open(self) -> None:
        from collage.codec.opening import parse_clg
        from collage.images.picture_info import info_of

        assert self.fp is not None
        start = self.fp.tell()
        try:
            file = parse_clg(self.fp.read())
            self.info |= info_of(file.layout)
        except CollageError as error:
            raise ClgError(error) from error
        self._mode = file.header.mode
        self._size = file.layout.size
        self.tile = [ImageFile._Tile("CLG", (0, 0, *self.size), start, (1,))]

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Decode at 1/2, 1/4 or 1/8 if that is still at least `size`. `thumbnail` calls this."""
        from collage.arrays.extent import Grid

        # Loading the image empties `tile`, and an earlier reduction has changed its scale.
        can_reduce = len(self.tile) == 1 and self.tile[0].args == (1,)
        if not size or not can_reduce:
            return None
        min_width, min_height = size
        max_reduction = min(self.width / max(min_width, 1), self.height / max(min_height, 1))
        reduction = next((factor for factor in _REDUCTIONS if factor <= max_reduction), 1)
        grid = Grid(self.size, 1 / reduction)
        self._size = grid.whole.size
        self.tile = [self.tile[0]._replace(extents=(0, 0, *self.size), args=(grid.scale,))]
        return self.mode, (0, 0, *self.size)


class ClgDecoder(ImageFile.PyDecoder):
    """Decodes the whole file in one call."""

    _pulls_fd = True  # Pillow then gives the decoder the open file as `self.fd`, and no buffer.

    def decode(self, buffer: object) -> tuple[int, int]:
        from collage.codec import decode

        assert self.fd is not None
        (scale,) = self.args
        try:
            self.set_as_raw(decode(self.fd.read(), scale=scale).tobytes())
        except CollageError as error:
            raise ClgError(error) from error
        return -1, 0  # finished, with no error


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    from collage.codec import encode

    given = image.encoderinfo
    options = {key: given[key] for key in _ENCODER_OPTIONS if key in given}
    metadata = {key: given[key] for key in _METADATA_OPTIONS if key in given}
    if isinstance(metadata.get("exif"), Image.Exif):
        metadata["exif"] = metadata["exif"].tobytes()
    if metadata:
        image = image.copy()
        image.info.update(metadata.items())
    file.write(encode(image, **options))


def _accepts(prefix: bytes) -> bool:
    from collage.codec.format.container import MAGIC

    return prefix.startswith(MAGIC)


def register() -> None:
    """Let `Image.open` and `Image.save` handle .clg files."""
    Image.register_open("CLG", ClgImageFile, _accepts)
    Image.register_decoder("CLG", ClgDecoder)
    Image.register_save("CLG", _save)
    Image.register_extension("CLG", ".clg")
