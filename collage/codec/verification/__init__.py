"""`verify`: checking a .clg file, and comparing it with its original.

Start at `compare.py`. A check is worthless if it shares the encoder's mistakes, so `original.py`
reads the original a second way: by its real path, with plain rasterio or Pillow.
"""
