"""The collage as PyTorch modules, for sequences, images and volumes.

    signal ── hypernetwork ──► outputs ── head.code ──► Code ── head.decode ──► signal
              └───────── NeuralCollage.encode ─────────┘        NeuralCollage.decode

Start with `layer.py`. The operator behind these modules is `collage.operator`.

    layer.py      `NeuralCollage`: a hypernetwork, followed by the collage
    head.py       `CollageHead`: turns any network's output into a collage
    convmixer.py  the default hypernetwork
"""

from collage.nn.head import Code, CollageHead
from collage.nn.layer import NeuralCollage

__all__ = ["Code", "CollageHead", "NeuralCollage"]
