"""The .clg codec. Its public names are also those of the `collage` package itself.

`format` says what the bytes mean, `network` defines the model in torch, and `runtime` runs it without torch.
"""

from collage.codec.api import FileInfo, decode, decode_raster, encode, encode_raster, info

__all__ = ["FileInfo", "decode", "decode_raster", "encode", "encode_raster", "info"]
