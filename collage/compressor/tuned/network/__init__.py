"""The trainable part of the tuned compressor, and its training. It knows nothing of bytes.

DVC retrains the model when this folder changes, so code that cannot affect training stays outside.

Start with `model.py`.

    model.py      `Network`: from tiles to a quadtree and its symbols, and from those to a collage
    level.py      the learned domains and codebooks of one size of range
    attention.py  the self-referring weights
    codebooks.py  scalar quantisation, and Lloyd's algorithm
    training.py   fitting the code, and training the attention
"""

from collage.compressor.tuned.network.model import KIND, Code, Network, find_slope

__all__ = ["KIND", "Code", "Network", "find_slope"]
