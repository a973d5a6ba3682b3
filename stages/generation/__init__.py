"""The generative study: Collage VAEs against a VDVAE, on binarized MNIST."""
