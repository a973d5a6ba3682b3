"""`collage serve`: a .clg file as a GeoTIFF that is never stored.

`tags.py` has GDAL write the metadata, and `directories.py` lays out an uncompressed file with it.
`virtual_file.py` makes any range of that file's bytes, and `routes.py` serves such ranges.
"""
