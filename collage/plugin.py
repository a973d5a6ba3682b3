"""Teaches Pillow the .clg format. The runtime is imported only once such a file is decoded or saved."""

from typing import IO

from PIL import Image, ImageFile

from collage.errors import CollageError
from collage.images import geo

_OPTIONS = ("quality", "bpp", "effort", "model", "tune", "threads")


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
        except CollageError as error:
            raise ClgError(error) from error
        self._mode, self._size = header.mode, (header.width, header.height)
        self.tile = [ImageFile._Tile("CLG", (0, 0, *self.size), start)]
        if header.profile:
            self.info["icc_profile"] = header.profile
        if header.place:
            self.info[geo.INFO_KEY] = header.place


class ClgDecoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: object) -> tuple[int, int]:
        from collage.codec import decode

        assert self.fd is not None
        try:
            self.set_as_raw(decode(self.fd.read()).tobytes())
        except CollageError as error:
            raise ClgError(error) from error
        return -1, 0


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    from collage.codec import encode

    options = {key: value for key, value in image.encoderinfo.items() if key in _OPTIONS}
    if "icc_profile" in image.encoderinfo:
        profile, image = image.encoderinfo["icc_profile"], image.copy()
        image.info["icc_profile"] = profile
    file.write(encode(image, **options))


def _accepts(prefix: bytes) -> bool:
    from collage.codec.format.container import MAGIC

    return prefix.startswith(MAGIC)


def register() -> None:
    Image.register_open("CLG", ClgImageFile, _accepts)
    Image.register_decoder("CLG", ClgDecoder)
    Image.register_save("CLG", _save)
    Image.register_extension("CLG", ".clg")
