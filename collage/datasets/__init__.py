"""Aerial scenes and their crops, MNIST, and the samples that come inside wheels."""
