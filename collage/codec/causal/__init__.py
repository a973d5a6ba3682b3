"""The exact coder: lossless compression by adaptive linear prediction and range coding.

It is a causal collage, in which each sample is a mix of domains that precede it. The fixed point of
such a collage is reached in one sweep, and its weights cost no bits, since the decoder fits them as
the encoder did. docs/format.md specifies it.

Terms:

- A *level* is a sample's value as an integer from 0 to `top`. A *plane* is a 2-D array of levels.
- A *reference* is an earlier plane, such as the previous band, that helps to predict this one.
- *Near domains* are the inputs of the linear predictor. *Far domains* are earlier places with the
  same neighbourhood, which are found by hashing.
- A *hole* is a sample that is marked in a mask instead of being coded, usually a no-data value.
- To *offer* a level is to code one binary decision, a *flag*, that says whether the sample has that
  level. If it does not, the level is *excluded* from the later steps for this sample.

Functions named `code_*` serve both directions. When encoding, they write the value that they are
given. When decoding, they ignore it and return the value that they read.

From an array down to its planes, in NumPy:

- `arrays`: `pack` and `unpack`.
- `bands`: each band's `plan`, from the encoder's `choices`, with its `numbers` and `repeats`.
- `planes`: the stream, and the planes that later ones refer to.

The kernels, which `sweep` runs over a `canvas`:

- `shortcut`: one flag for a sample in a flat area or a long copy.
- `twins`: a flag for a sample that resampling has doubled. Both flags use `counters`.
- `near` and `spread`: the sample's prediction, and how far off that is likely to be.
- `far`, `flags` and `mixer`: finding and offering the levels of the far domains.
- `distribution`: any other level.
"""

from collage.codec.causal.arrays import is_from_older_version, pack, unpack

__all__ = ["is_from_older_version", "pack", "unpack"]
