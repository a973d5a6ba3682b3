"""Teaches Pillow the .clg format. The runtime is imported only once such a file is decoded or saved."""

from typing import IO

from PIL import Image, ImageFile

from collage.support.errors import CollageError

_OPTIONS = ("quality", "bpp", "rmse", "max_error", "effort", "model", "tune", "strip", "threads")
_DRAFTS = (8, 4, 2)


class ClgError(CollageError, OSError):
    """Code written for Pillow expects an `OSError` from a bad file."""


class ClgImageFile(ImageFile.ImageFile):
    format = "CLG"
    format_description = "Neural Collage"

    def _open(self) -> None:
        from collage.codec.format.container import ClgFile

        assert self.fp is not None
        start = self.fp.tell()
        try:
            header = ClgFile(self.fp.read()).header
            self.info |= {key: value for key, value in header.metadata().items() if value}
        except CollageError as error:
            raise ClgError(error) from error
        self._mode, self._size = header.mode, (header.width, header.height)
        self.tile = [ImageFile._Tile("CLG", (0, 0, *self.size), start, (1,))]

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Decode at 1/2, 1/4 or 1/8 if that is still at least `size`. `thumbnail` calls this."""
        from collage.arrays.extent import Grid

        if not (size and len(self.tile) == 1 and self.tile[0].args == (1,)):
            return None
        fitting = (
            own for own in _DRAFTS if self.width >= own * size[0] and self.height >= own * size[1]
        )
        grid = Grid(self.size, 1 / next(fitting, 1))
        self._size = grid.whole.size
        self.tile = [self.tile[0]._replace(extents=(0, 0, *self.size), args=(grid.scale,))]
        return self.mode, (0, 0, *self.size)


class ClgDecoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: object) -> tuple[int, int]:
        from collage.codec import decode

        assert self.fd is not None
        try:
            self.set_as_raw(decode(self.fd.read(), scale=self.args[0]).tobytes())
        except CollageError as error:
            raise ClgError(error) from error
        return -1, 0


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    from collage.codec import encode

    options = {key: value for key, value in image.encoderinfo.items() if key in _OPTIONS}
    if given := {
        key: image.encoderinfo[key]
        for key in ("icc_profile", "exif", "xmp")
        if key in image.encoderinfo
    }:
        image = image.copy()
        image.info |= {
            key: value.tobytes() if isinstance(value, Image.Exif) else value
            for key, value in given.items()
        }
    file.write(encode(image, **options))


def _accepts(prefix: bytes) -> bool:
    from collage.codec.format.container import MAGIC

    return prefix.startswith(MAGIC)


def register() -> None:
    Image.register_open("CLG", ClgImageFile, _accepts)
    Image.register_decoder("CLG", ClgDecoder)
    Image.register_save("CLG", _save)
    Image.register_extension("CLG", ".clg")
