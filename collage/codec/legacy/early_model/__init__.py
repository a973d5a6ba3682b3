"""Codec models whose files have version 1, such as aerial-1. They still decode, encode and refine.

Such a model differs from a current one in these ways:

- Its tensors have other names, and its networks see only the file's step (`file.py`).
- Its context model works in floats and not in bytes (`passes.py`).
- Its collage has 19 domains for each range, and is iterated (`iterated_filter.py`).
- Its analysis patches invert its synthesis patches only nearly (`runtime.py`).

Start with `runtime.py`, whose `early_model` is the only way in. `network.py` is the definition in
torch, which only refinement loads.
"""
