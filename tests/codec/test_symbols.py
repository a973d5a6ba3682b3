"""The parts of the format that need no network, against plain arithmetic or another library."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from collage import CollageError
from collage.codec.format import packing
from collage.codec.format.base import MAX_BASE
from collage.codec.format.entropy import MAX_SYMBOL, Runs, SymbolReader, SymbolWriter
from collage.codec.model import colour, tables
from collage.codec.model.resampling import area_weights
from collage.codec.runtime.store import open_model


def integers_of_all_sizes(rng, limit, shape):
    shifts = rng.integers(24, size=shape)
    return (rng.integers(-limit, limit + 1, shape) >> shifts).astype(np.int32)


@given(st.integers(0, 2**32 - 1), st.integers(0, 300), st.integers(1, 9), st.integers(1, 9))
def test_any_symbols_under_any_tables_come_back(seed, count, rows, columns):
    rng = np.random.default_rng(seed)
    planes = integers_of_all_sizes(rng, MAX_BASE, (3, rows, columns))
    symbols = integers_of_all_sizes(rng, MAX_SYMBOL, count)
    runs = Runs(rng.integers(tables.COUNT, size=count, dtype=np.uint8))
    coders = open_model().coders

    writer = SymbolWriter(coders)
    writer.write_planes(planes)
    writer.write(runs, symbols)

    reader = SymbolReader(coders, writer.finish())
    assert np.array_equal(reader.read_planes(3, rows, columns), planes)
    assert np.array_equal(reader.read(runs).dense(count), symbols)
    reader.finish()


def test_a_plane_beyond_the_limit_is_refused():
    coders = open_model().coders
    writer = SymbolWriter(coders)
    writer.write_planes(np.array([[[0, MAX_BASE + 1]]]))
    with pytest.raises(CollageError, match="damaged"):
        SymbolReader(coders, writer.finish()).read_planes(1, 1, 2)


def test_a_ramp_is_predicted():
    y, x = np.mgrid[:32, :32]
    ramp = 9 * x + 5 * y  # its values have 9 bits
    writer = SymbolWriter(open_model().coders)
    writer.write_planes(ramp[None])
    bits_per_value = 8 * len(writer.finish()) / ramp.size
    assert bits_per_value < 2


@given(st.tuples(*[st.integers(-127, 127)] * 3))
def test_the_colour_axes_turn_as_scipy_turns_them(rotation):
    matrix = Rotation.from_rotvec(np.array(rotation) / 128).as_matrix()
    np.testing.assert_allclose(colour.axes(rotation), matrix @ colour.axes((0, 0, 0)), atol=1e-6)


def test_the_colour_axes_follow_a_tint():
    tint = np.array([0.8, 0.5, 0.1])
    pixels = np.random.default_rng(0).random((30, 30, 1)) * tint
    luma_axis = colour.axes(colour.best_rotation(pixels))[0]
    np.testing.assert_allclose(luma_axis, tint / np.linalg.norm(tint), atol=0.01)


@pytest.mark.parametrize("scale", [0.25, 0.7, 2, 3.3])
def test_resampling_gives_the_means_of_a_wave_over_the_new_pixels(scale):
    def means_of_wave(edges):
        return np.diff(np.sin(0.9 * edges)) / np.diff(0.9 * edges)

    old_pixels = means_of_wave(np.arange(41.0))
    new_edges = 6 + np.arange(int(25 * scale)) / scale
    needed, weights = area_weights(new_edges, len(old_pixels))
    np.testing.assert_allclose(weights @ old_pixels[needed], means_of_wave(new_edges), atol=1e-3)


@given(st.lists(st.binary(max_size=300), min_size=1, max_size=4))
def test_parts_come_back_and_cut_ones_do_not(parts):
    data = packing.join(parts)
    assert packing.split(data, len(parts), "test") == parts
    for bad in (data[:-1], data + b"\0"):
        with pytest.raises(CollageError, match="test is damaged"):
            packing.split(bad, len(parts), "test")
