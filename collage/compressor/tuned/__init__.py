"""Our variant of the compressor.

It keeps the paper's rules: one pass of a hypernetwork, no search over domains, and no entropy
coder. It adds a quadtree of ranges, a codebook for each weight, and self-reference that costs no
bits. Throughout, the *slope* is the squared error that one bit is worth, and a weight's *width* is
its number of bits. Only the attention's `width` means a number of hidden channels.

Start with `model.py`, which has a diagram of the whole.

    model.py    `TunedCompressor`: between images and bytes
    network/    its trainable part, and the training
    packing.py  the code as bytes
"""
