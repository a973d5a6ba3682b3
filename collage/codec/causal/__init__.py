"""The exact coder: a causal collage, in which each sample is a mix of domains that precede it.

The fixed point of such a collage is reached in one sweep, and its weights cost no bits, since the
decoder fits them as the encoder did. docs/format.md specifies it.

From an array down to its planes, in NumPy:

- `arrays`: `pack` and `unpack`.
- `bands`: each band's `plan`, from the encoder's `choices`, with its `numbers` and `repeats`.
- `planes`: the stream, and the planes that later ones refer to.

The kernels, which `sweep` runs over a `canvas`:

- `shortcut`: one flag for a sample in a flat area or a long copy.
- `twins`: a flag for a sample that resampling has doubled. Both flags use `counters`.
- `near` and `spread`: the sample's prediction, and how far off that is likely to be.
- `far`, `flags` and `mixer`: levels from earlier places with the same surroundings.
- `distribution`: any other level.
"""

from collage.codec.causal.arrays import is_from_older_version, pack, unpack

__all__ = ["is_from_older_version", "pack", "unpack"]
