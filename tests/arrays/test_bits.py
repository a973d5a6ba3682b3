"""Bit packing, against a plain string of bits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from collage import CollageError
from collage.arrays.bits import Reader, pack


@given(width=st.integers(1, 31), drawn=st.data())
def test_packing_equals_a_string_of_bits(width, drawn):
    values = drawn.draw(st.lists(st.integers(0, 2**width - 1), min_size=1))
    bits = ""
    for plane in range(width):
        bits += "".join(str((value >> plane) & 1) for value in values)
    bits += "0" * (-len(bits) % 8)

    data = pack(np.array(values), width)

    assert data == int(bits, 2).to_bytes(len(bits) // 8)
    assert Reader(data, "the code").packed(len(values), width).tolist() == values


def test_the_reader_refuses_too_few_and_too_many_bytes():
    reader = Reader(b"abc", "the code")
    with pytest.raises(CollageError, match="the code is truncated"):
        reader.take(4)
    assert reader.take(1) == b"a"
    with pytest.raises(CollageError, match="the code has 2 bytes too many"):
        reader.finish()
