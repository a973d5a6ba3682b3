"""All that a VAE's training depends on. Start with `models.py`, which has a diagram of the whole.

models.py       `VAE`, which is either model
hierarchy.py    the encoder and the hierarchy of latents, which both share
heads.py        the output layers, in which they differ
likelihoods.py  the distributions of binary pixels and of 8-bit pixels
training.py     the training's objective
"""
