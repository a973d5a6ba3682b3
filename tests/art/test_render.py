import tracemalloc

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import collage
from collage import CollageError, Fractal, Viewport
from collage.arrays.tensors import to_image
from collage.art.axes import Axis
from collage.art.maps import Maps
from collage.art.render import Renderer
from tests.helpers.fractals import largest_difference, pixels_of, random_maps


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "textured"])
def decoded(request):
    """The fractal of a 64 px picture, and the operator's own decode of it at 16×."""
    maps = random_maps(textured=request.param)
    whole = to_image(maps.collage(16).decode(16).image)
    return Fractal(maps, (64, 64)), pixels_of(whole)


@pytest.mark.slow
@given(st.integers(0, 1000), st.integers(0, 1000), st.integers(1, 600), st.integers(1, 600))
def test_a_viewport_equals_the_same_crop_of_a_full_decode(decoded, left, top, width, height):
    fractal, whole = decoded
    expected = whole[top : top + height, left : left + width]
    height, width, _ = expected.shape  # The picture's edge may have cut the crop short.
    view = fractal.render(16, Viewport(left, top, width, height))
    assert largest_difference(view, expected) <= 1


@pytest.mark.slow
def test_a_viewport_equals_the_crop_when_no_size_divides_evenly(photo):
    fractal = collage.fractalize(photo, copies=7, rotations=True)
    view = fractal.render(9, Viewport(333, 471, 601, 97))
    expected = fractal.render(9).crop((333, 471, 333 + 601, 471 + 97))
    assert largest_difference(view, expected) <= 1


@pytest.mark.parametrize("depth", [10, 40])
def test_a_deep_view_is_the_picture_under_the_composed_maps(depth):
    """With one upright copy in each range, a range at any depth is gain · picture + offset."""
    weights = 0.97 + 0.02 * torch.rand(1, 4, 4, 1)
    offsets = 0.02 * torch.rand(1, 4, 4)
    gain = 1.0
    offset = 0.0
    top = left = 0
    for row, column in torch.randint(4, (depth, 2)).tolist():
        offset = offset + gain * offsets[0, row, column]
        gain = gain * weights[0, row, column, 0]
        top = 4 * top + row
        left = 4 * left + column

    renderer = Renderer(Maps(weights, offsets))
    whole_axis = Axis.pixels(0, pitch=1, count=64, unit=64)
    picture = renderer.means(whole_axis, whole_axis)
    rows = Axis.pixels(64 * top, pitch=1, count=64, unit=64 * 4**depth)
    columns = Axis.pixels(64 * left, pitch=1, count=64, unit=64 * 4**depth)
    view = renderer.means(rows, columns)
    torch.testing.assert_close(view, gain * picture + offset, atol=3e-4, rtol=0)
    assert view.std() > 0.005


def test_leaping_over_levels_keeps_the_pattern_on_each_side_of_a_border():
    maps = random_maps(copies=3)
    renderer = Renderer(Maps(maps.weights, maps.offsets))
    side = 32 * 3**12
    rows = Axis.pixels(side * 5 // 9 - 16, pitch=1, count=32, unit=side)
    columns = Axis.pixels(side * 7 // 27 - 16, pitch=1, count=32, unit=side)
    stepped = renderer.means(rows, columns, torch.float64)
    leapt = renderer.means(rows, columns, torch.float64, relative=True)
    assert not torch.allclose(stepped, leapt)

    def standardised_quarters(view):
        quarters = view.unfold(1, 16, 16).unfold(2, 16, 16).flatten(3)
        return (quarters - quarters.mean(3, keepdim=True)) / quarters.std(3, keepdim=True)

    expected = standardised_quarters(stepped)
    torch.testing.assert_close(standardised_quarters(leapt), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("stretch", [False, True])
def test_thousands_of_levels_take_little_memory(stretch):
    fractal = Fractal(random_maps(), (100, 100))
    fractal.render()
    tracemalloc.start()
    image = fractal.render(2**10_000, Viewport(3**6000, 5**4000, 64, 64), stretch=stretch)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**26
    assert (channel_deviations(image).min() > 25) == stretch


def channel_deviations(image):
    return pixels_of(image).std((0, 1))


def test_a_faint_deep_view_can_be_stretched(photo):
    fractal = collage.fractalize(photo)
    view = Viewport(10**10, 10**10, 64, 64)
    assert channel_deviations(fractal.render(10**9, view)).max() < 3
    assert channel_deviations(fractal.render(10**9, view, stretch=True)).min() > 25


def test_a_flat_picture_has_nothing_to_stretch():
    fractal = collage.fractalize(Image.new("RGB", (75, 75), "red"))
    assert channel_deviations(fractal.render(2, stretch=True)).max() < 1


def test_too_large_an_output_is_refused_with_advice_for_python(photo):
    with pytest.raises(CollageError, match="viewport="):
        collage.fractalize(photo).render(10**6)
