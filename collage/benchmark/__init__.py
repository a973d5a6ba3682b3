"""`collage benchmark`: the .clg codec against the standard codecs, measured on real files.

Start with `run.py`, which applies each measure to each image and summarises the results.
`curves.py` has the rate-distortion curves and the BD-rate, `parts.py` the speed and the worth of
the codec's parts, and `plot.py` the plot. `rasters.py` and `exact.py` measure lossy, lossless and
bounded files of the `scenes.py` that they are given. docs/results.md describes the method.
"""

from collage.benchmark.run import run

__all__ = ["run"]
