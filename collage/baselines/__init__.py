"""The compression methods that Neural Collages are compared with.

Each is a `collage.evaluation.methods.Method`: it encodes an RGB image to bytes, and decodes it from
those bytes alone. Start with `block_dct`, which is the shortest.

- `block_dct`: the paper's block-DCT, which keeps the mean of each block.
- `pifs`: classic fractal compression, by exhaustive search.
- `coin`: a small network that is fitted to each image.
- `standard`: JPEG, WebP, JPEG 2000 and AVIF.
- `thumbnail`: an uncompressed thumbnail.

`ceiling` is not a method. It computes an upper bound on the quality of the paper's compressor.
"""
