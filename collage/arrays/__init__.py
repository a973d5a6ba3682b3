"""Small tools on arrays: rectangles, padding, bit packing and conversion to tensors."""
