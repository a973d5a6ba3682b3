"""Encoding and decoding on NumPy and ONNX Runtime, without torch.

`collage.codec.network` defines what is computed, and has a diagram of it. The tests hold this
package to that definition: symbols and tables bit for bit, and pixels to one level.

The docstrings of `collage.codec.model` and `collage.codec.network` define the terms that are used
here, such as step, latent, message and hint. `collage.codec.model.layout` defines cells, levels,
groups, passes and stripes. Read those three first.

Start with `stream.py`, which writes and reads one section, and then `model.py`.

- `store`: loads models.
- `transform`, `refiner`, `quantiser`, `context`, `post_filter`: the counterparts of the network's
  modules of the same names. `passes` has the context model's layers, and `domains` the
  post-filter's self-referring term.
- `scaling`: decodes at other scales.
- `graph`, `protobuf`, `products`, `kernel_check`: build, run and check ONNX graphs.
- `workers`: the threads.
"""
