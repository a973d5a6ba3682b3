"""Small array utilities that the rest of the library shares. Each module can be read alone.

- `extent`: rectangles, and cropping to them.
- `padding`: padding an image to a whole number of blocks.
- `bits`: packing integers into bytes, and reading fields back.
- `tensors`: converting between images and torch tensors. Only this module imports torch.
"""
