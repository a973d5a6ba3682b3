"""Encoding and decoding on NumPy and ONNX Runtime. `collage.codec.network` defines what they must compute."""
