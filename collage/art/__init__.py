"""Fractal art (section 4.1 of the paper). Its public names are also those of the `collage` package itself."""

from collage.art.api import fractalize, texturize
from collage.art.fractal import Fractal, Viewport

__all__ = ["Fractal", "Viewport", "fractalize", "texturize"]
