"""The .clg codec against the standard ones, from real bytes. docs/results.md gives the method."""

from collage.benchmark.run import run

__all__ = ["run"]
