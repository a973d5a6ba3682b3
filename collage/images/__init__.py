"""The one image reader and writer. Inside the library an image is an upright 8-bit PIL image: L, LA, RGB or RGBA.

Its `info` may hold an "icc_profile" and a "georeference". Only `tensors` needs torch.
"""
