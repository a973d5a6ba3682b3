"""What the bytes of a .clg file mean. docs/format.md describes the same in prose.

Start at `container.py`, which frames a `Header` and the sections. `entropy.py` and `base.py` turn a
section's symbols into bytes. Nothing here needs torch, and reading a header needs no NumPy either.
"""
