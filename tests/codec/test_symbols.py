"""The parts of the format that need no network, each against plain arithmetic or another library."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from collage import CollageError
from collage.codec.format import base, entropy, packing
from collage.codec.model import colour, tables
from collage.codec.model.resampling import area_weights
from collage.codec.runtime import store


@given(st.integers(0, 2**32 - 1), st.integers(0, 300), st.integers(1, 9), st.integers(1, 9))
def test_any_symbols_under_any_tables_come_back(seed, count, rows, columns):
    rng, coders = np.random.default_rng(seed), store.open_model().coders

    def anything(limit, *shape):
        return (rng.integers(-limit, limit + 1, shape) >> rng.integers(24, size=shape)).astype(
            np.int32
        )

    planes, symbols = anything(base.MAX_BASE, 3, rows, columns), anything(entropy.MAX_SYMBOL, count)
    runs, writer = (
        entropy.Runs(rng.integers(tables.COUNT, size=count, dtype=np.uint8)),
        entropy.Writer(coders),
    )
    writer.write_planes(planes)
    writer.write(runs, symbols)
    reader = entropy.Reader(coders, writer.finish())
    assert np.array_equal(reader.read_planes(3, rows, columns), planes)
    assert np.array_equal(reader.read(runs).dense(count), symbols)
    reader.finish()


def test_a_ramp_is_predicted():
    y, x = np.mgrid[:32, :32]
    writer = entropy.Writer(store.open_model().coders)
    writer.write_planes((9 * x + 5 * y)[None])
    assert 8 * len(writer.finish()) < 2 * x.size  # its values have 9 bits


@given(st.tuples(*[st.integers(-127, 127)] * 3))
def test_the_colour_axes_turn_as_scipy_turns_them(rotation):
    expected = Rotation.from_rotvec(np.array(rotation) / 128).as_matrix() @ colour.axes((0, 0, 0))
    np.testing.assert_allclose(colour.axes(rotation), expected, atol=1e-6)


def test_the_colour_axes_follow_a_tint():
    tint = np.array([0.8, 0.5, 0.1])
    rotation = colour.best_rotation(np.random.default_rng(0).random((30, 30, 1)) * tint)
    np.testing.assert_allclose(colour.axes(rotation)[0], tint / np.linalg.norm(tint), atol=0.01)


@pytest.mark.parametrize("scale", [0.25, 0.7, 2, 3.3])
def test_resampling_gives_the_means_of_a_wave_over_the_new_pixels(scale):
    def means(edges):
        return np.diff(np.sin(0.9 * edges)) / np.diff(0.9 * edges)

    edges = 6 + np.arange(int(25 * scale)) / scale
    rows, weights = area_weights(edges, 40)
    np.testing.assert_allclose(weights @ means(np.arange(41.0))[rows], means(edges), atol=1e-3)


@given(st.lists(st.binary(max_size=300), min_size=1, max_size=4))
def test_parts_come_back_and_cut_ones_do_not(parts):
    data = packing.join(parts)
    assert packing.split(data, len(parts), "test") == parts
    for bad in (data[:-1], data + b"\0"):
        with pytest.raises(CollageError, match="test is damaged"):
            packing.split(bad, len(parts), "test")
