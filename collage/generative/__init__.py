"""The Collage VAE and its VDVAE baseline (section 4.3 of the paper).

Start in `network/`, which has the models and their training. `evaluation.py` measures the ELBO, the
negative log-likelihood, and the error of magnification.
"""

from collage.generative.network.models import VAE

__all__ = ["VAE"]
