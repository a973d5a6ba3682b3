"""What a codec model is: the constants and the file that its training and its runtime share.

Terms:

- *Planes* are a picture's luma and two chroma channels.
- A *section* is a rectangle of the picture that is coded on its own.
- A *step* is the quantiser's step size Δ, and a value "in steps" has been divided by it.
- *Conditions* are the four numbers that tell the networks a cell's step.
- "The grid" is the multiples of 1/64, on which the context model computes exactly.
- To *compand* a value is to compress its magnitude, roughly logarithmically.

Nothing here needs torch or ONNX Runtime. Start with `layout.py`.

- `layout`, `blocks`: the three levels of the code, and the order of the coefficients.
- `steps`, `rounding`: the quantiser's step sizes, and how the encoder rounds.
- `fixed_point`: the number formats that make the context model exact on every machine.
- `tables`: the bins of the probability tables.
- `colour`, `resampling`, `domains`: the colour axes, resizing, and the collage's domains.
- `architecture`, `model_file`, `shipped`: a model's tensors, its file, and the package's own.
"""
