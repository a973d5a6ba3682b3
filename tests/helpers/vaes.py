"""The pipeline's VAEs, untrained."""

from collage.generative import VAE
from stages.params import load
from tests.helpers import ROOT


def untrained_vae(kind):
    """Build the model of the section `kind` of params.yaml."""
    return VAE(**getattr(load(ROOT / "params.yaml"), kind).model_dump())
