"""The one reader and writer of images and rasters.

Inside the library an image is an upright 8-bit PIL image: L, LA, RGB or RGBA. Its `info` may hold an "icc_profile",
a "georeference", "exif" and "xmp". A raster keeps all its bands in their own type. Only `tensors` needs torch, and
only the `gdal` package needs rasterio.
"""
