"""The Collage VAE and its VDVAE baseline (section 4.3 of the paper)."""

from collage.generative.models import VAE

__all__ = ["VAE"]
