"""The paper's compressor (section 4.2), kept for the reproduction.

To compress images for use, call `collage.encode` instead.

Start with `model.py`, which has a diagram of the whole.

    model.py       `Compressor`: between images and bytes
    network.py     its trainable part, a `NeuralCollage` on tiles
    packing.py     the code as bytes
    tiles.py       between images and tiles
    training.py    the training's objective
    accounting.py  the bit accounting of the paper's appendix
    tuned/         our own variant
"""

from collage.compressor.model import Compressor

__all__ = ["Compressor"]
