"""What a codec model is: the constants and the file that its training and its runtime share.

Nothing here needs torch or ONNX Runtime. Start with `layout.py`.

- `layout`, `blocks`: the three levels of the code, and the order of the coefficients.
- `steps`, `rounding`: the quantiser's step sizes, and how the encoder rounds.
- `fixed_point`: the number formats that make the context model exact on every machine.
- `tables`: the bins of the probability tables.
- `colour`, `resampling`, `domains`: the colour axes, resizing, and the collage's domains.
- `architecture`, `model_file`, `shipped`: a model's tensors, its file, and the package's own.
"""
