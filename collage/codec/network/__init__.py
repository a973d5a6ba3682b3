"""The codec's definition in torch, for training and for encoding at the higher efforts.

It is a learned transform codec with an autoregressive context model. A post-filter at its end adds
a collage term. `collage.codec.runtime` runs the same model without torch.

    planes
      │ analysis: `transform`, twice
      ├──────────────────────┬───────────────────────┐
      ▼                      ▼                       ▼
    base (32 px)        coarse coefficients     fine coefficients (8 px)
      │ round                │ `refiner`             │ `refiner`
      │                      ▼                       ▼
      │                 `quantiser`             `quantiser`                    encoder only
    ══╪══════════════════════╪═══════════════════════╪═════════ the symbols in the file ═══
      │                      │ ▲ tables, means       │ ▲ tables, means         both sides
      │                      ▼ │                     ▼ │
      ├────────────────► `context` model   ┌────► `context` model ───────┐
      │                      │ latents     │         │ latents           │ messages
      │                      ▼             │         ▼                   ▼
      └────────────────► synthesis ── DC values ─► synthesis ──────► `post_filter`
                                                                         │
                                         larger planes ◄── `magnifier` ◄─┴─► decoded planes

Terms, beside those that `collage.codec.model` defines:

- *Targets* are the real values that the encoder would like to code, with their rate slopes.
- A *symbol* is the integer in the file, and a *latent* is that symbol plus its predicted mean.
- A *message* is the feature vector that a cell passes to its neighbours in the context model.
- *Hints* are the post-filter's inputs other than the planes.

Start with `model.py`, which joins these parts, and then `loss.py` and `training.py`.

- `tables`: the probability tables. `checkerboard`: the order of the cells.
- `fixed_point`: layers that give the same result on every machine.
- `precision`: turning autocast off.
- `samples`: the training data. `saving`: model files.
- `refine`: improves one picture's code by gradient descent. `refiner` is the network that
  approximates this in one pass.
"""
