"""The .clg codec. Its public names are also those of the `collage` package itself."""

from collage.codec.api import FileInfo, decode, encode, info

__all__ = ["FileInfo", "decode", "encode", "info"]
