"""Reading and writing images.

Every input is opened once, as it is stored, and everything else is made from that:

    file, PIL image or array
        │  inputs.open_file, inputs.open_in_memory      (through `gdal/` or `pillow/`)
        ▼
    Source: a `Layout`, and samples that are read window by window
        ├─► the codec, and `read.read_raster`
        └─► picture.to_picture ─► an upright 8-bit PIL image in mode L, LA, RGB or RGBA

A *raster* has all bands in their own type. A *picture* is the 8-bit view of it that a viewer would
show, with its metadata in `info`. Start reading at `inputs.py`, then `layout.py` and `write.py`.
Within this package, only `gdal/` needs rasterio.
"""
