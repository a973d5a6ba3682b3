"""Image files that Pillow cannot write, made from the formats' specifications."""

import struct
import zlib

import numpy as np
import rasterio
import tifffile
from PIL import ImageCms
from scipy.ndimage import gaussian_filter

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
ADAM7 = (
    (0, 0, 8, 8),
    (0, 4, 8, 8),
    (4, 0, 8, 4),
    (0, 2, 4, 4),
    (2, 0, 4, 2),
    (0, 1, 2, 2),
    (1, 0, 2, 1),
)
UTM = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32618)
MAP = {
    33550: (30.0, 20.0, 0.0),
    33922: (0.0, 0.0, 0.0, 5000.0, 9000.0, 0.0),
    34735: UTM,
    34737: "UTM zone 18N|",
}


def png(path, pixels, depth=8, interlaced=False, size=None, **chunks):
    """pixels: (height, width, 1 to 4) samples of `depth` bits. `size` forges the header's."""
    height, width, bands = pixels.shape

    def row(samples):
        bits = (samples.reshape(-1, 1).astype(int) >> np.arange(depth)[::-1]) & 1
        return b"\0" + np.packbits(bits).tobytes()

    passes = [
        pixels[y::down, x::across]
        for y, x, down, across in (ADAM7 if interlaced else [(0, 0, 1, 1)])
    ]
    head = struct.pack(
        ">IIBBBBB", *(size or (width, height)), depth, (0, 4, 2, 6)[bands - 1], 0, 0, interlaced
    )
    data = zlib.compress(b"".join(row(line) for part in passes if part.size for line in part))
    parts = {"IHDR": head, **chunks, "IDAT": data, "IEND": b""}
    path.write_bytes(
        b"\x89PNG\r\n\x1a\n"
        + b"".join(_chunk(name.encode() + body) for name, body in parts.items())
    )
    return path


def _chunk(body):
    return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))


def tiff(path, pixels, tags=(), **options):
    kinds = {str: "s", float: "d", int: "H"}
    extra = [
        (code, kinds[type(value[0])], len(value), value, True) for code, value in dict(tags).items()
    ]
    tifffile.imwrite(path, pixels, extratags=extra, metadata=None, **options)
    return path


def terrain(bands, height=64, width=80, dtype="uint16", low=3000, high=9000, seed=0):
    """Return related bands (band, height, width) with detail at several sizes."""
    rng = np.random.default_rng(seed)
    fields = sum(
        gaussian_filter(rng.normal(size=(bands + 1, height, width)), (0, s, s)) * s
        for s in (0.7, 1.5, 3, 8)
    )
    mixed = fields[0] + 0.3 * fields[1:]
    return (low + (high - low) * (mixed - mixed.min()) / (np.ptp(mixed) or 1)).astype(dtype)


def geotiff(path, samples, mask=None, **options):
    """Written by GDAL itself. Options that are no creation options are set on the dataset."""
    later = {
        key: options.pop(key)
        for key in ("descriptions", "colorinterp", "scales", "offsets", "units")
        if key in options
    }
    place = (
        {}
        if "gcps" in options
        else {"crs": "EPSG:32633", "transform": rasterio.Affine(2, 0, 500000, 0, -2, 4000000)}
    )
    shape = dict(zip(("count", "height", "width"), samples.shape, strict=True))
    with rasterio.open(
        path, "w", **{"driver": "GTiff", **shape, **place, **options}, dtype=samples.dtype
    ) as dataset:
        for key, value in later.items():
            setattr(dataset, key, value)
        dataset.write(samples)
        if mask is not None:
            dataset.write_mask(mask)
    return path
