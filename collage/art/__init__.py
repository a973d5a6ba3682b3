"""Fractal art (section 4.1 of the paper): a photo rebuilt from smaller copies of itself.

Start with `fractalize` and `texturize` in `api.py`. The data then flows through these modules:

- `fit.py` finds the weights with which copies of the photo rebuild it.
- `maps.py` holds those weights, and makes a collage operator of them.
- `fractal.py` has `Fractal`, the object that users get and render.
- `render.py` computes any rectangle at any magnification, with the exact coordinates of `axes.py`
  and the image pyramids of `pyramid.py`.
- `zoom.py` renders the frames of an endless zoom, and `animation.py` writes them to a file.

The public names are also available from the `collage` package itself.
"""

from collage.art.api import fractalize, texturize
from collage.art.fractal import Fractal, Viewport

__all__ = ["Fractal", "Viewport", "fractalize", "texturize"]
