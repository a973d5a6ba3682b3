"""Print the examples' bytes and fuzz the decoder, in a process whose kernels check every index."""

import json
from unittest import mock

import numpy as np

from collage import CollageError
from collage.codec import causal
from collage.codec.causal import planes
from collage.codec.causal.plan import CODED, Plan
from tests.codec.causal.examples import EXAMPLES


def is_checked():
    """Return whether a kernel notices an index beyond an array."""
    with mock.patch.object(planes, "new_columns", lambda _: np.zeros(1, np.float32)):
        try:
            causal.pack(EXAMPLES["scene"])
        except IndexError:
            return True
    return False


def damaged_copies(packed, rng):
    for _ in range(40):
        data = bytearray(packed)
        # The plans are short, so half of the damage is aimed at them.
        reach = len(data) if rng.random() < 0.5 else min(len(data), 30)
        for position in rng.integers(5, reach, rng.integers(1, 4)):
            data[position] = rng.choice([0, 1, 255, rng.integers(256)])
        yield bytes(data[: rng.choice([len(data), rng.integers(len(data))], p=[0.8, 0.2])])


def invented_stream(bands, rng):
    """Return valid plans before arbitrary words, which take the kernels wherever they can go."""
    data = bytes([33, 0, 0, 0, 0])
    for band in range(bands):
        plan = Plan(CODED, top=max(int(rng.integers(2**63)) >> int(rng.integers(64)), 1))
        plan.references = [0, 0x1, 0x12, 0x321][min(band, 3)]
        plan.copies = int(rng.integers(3))
        plan.holes = int(rng.random() < 0.2)
        data += plan.to_bytes()
    return data + bytes(rng.choice([0, 254, *rng.integers(256, size=6)], 4000).tolist())


def fuzz():
    """Return how many streams were refused. Any other error ends the process."""
    rng = np.random.default_rng(0)
    cases = []
    for array in EXAMPLES.values():
        streams = damaged_copies(causal.pack(array), rng)
        cases += [(data, array.shape, array.dtype.name, array) for data in streams]
    for _ in range(200):
        shape = tuple(rng.integers(1, [5, 12, 70]).tolist())
        cases.append((invented_stream(shape[0], rng), shape, "float64", None))

    refused = 0
    for data, shape, dtype, original in cases:
        try:
            decoded = causal.unpack(data, shape, dtype, "section")
        except CollageError:
            refused += 1
        else:
            assert decoded.tobytes() == original.tobytes()
    return refused


if __name__ == "__main__":
    packed = {name: causal.pack(array).hex() for name, array in EXAMPLES.items()}
    print(json.dumps({"packed": packed, "refused": fuzz(), "is_checked": is_checked()}))
