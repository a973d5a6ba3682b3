"""The collage as PyTorch modules, for sequences, images and volumes.

    signal ── hypernetwork ──► outputs ── head.code ──► Code ── head.decode ──► signal
              └───────── NeuralCollage.encode ─────────┘        NeuralCollage.decode

Start with `layer.py`. The operator behind these modules is `collage.operator`.

    layer.py      `NeuralCollage`: a hypernetwork, followed by the collage
    head.py       `CollageHead`: turns any network's output into a collage
    fit.py        `fit_collage`: a collage for one signal, with no network
    convmixer.py  the default hypernetwork (not public)
"""

from collage.nn.fit import fit_collage
from collage.nn.head import Code, CollageHead
from collage.nn.layer import NeuralCollage

__all__ = ["Code", "CollageHead", "NeuralCollage", "fit_collage"]
