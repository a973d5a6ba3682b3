"""The causal coder: arrays in, bytes out."""

import json
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from collage import CollageError
from collage.codec import causal
from collage.images.layout import DTYPES
from tests.codec.causal import reference
from tests.codec.causal.examples import EXAMPLES, noise, scene, text
from tests.helpers import ROOT
from tests.helpers.other_build import OTHER_BUILD

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
STORED = ROOT / "tests/stored/v4-causal.json"


def unpack_like(packed, array):
    return causal.unpack(packed, array.shape, array.dtype.name, "section")


@settings(max_examples=300)
@given(
    arrays.arrays(st.sampled_from(DTYPES), arrays.array_shapes(min_dims=3, max_dims=3, max_side=9)),
    st.sampled_from([None, False, True]),
)
def test_every_bit_comes_back(array, far_domains):
    packed = causal.pack(array, far_domains)
    assert unpack_like(packed, array).tobytes() == array.tobytes()
    assert len(packed) <= array.nbytes + 1


@pytest.mark.parametrize("shape", [(0, 4, 4), (1, 1, 0), (2, 1, 2500), (1, 700, 1), (11, 3, 33)])
def test_any_shape_comes_back(shape):
    array = noise(shape, 5).astype(np.int16)
    assert np.array_equal(unpack_like(causal.pack(array), array), array)


def test_the_order_of_bytes_in_memory_does_not_matter():
    array = EXAMPLES["gaps"]
    assert causal.pack(np.asfortranarray(array.astype(">f4"))) == causal.pack(array)


def test_the_plain_python_reference_reads_every_part_of_the_format():
    plans = []
    for name, array in EXAMPLES.items():
        decoded, own_plans = reference.decode(causal.pack(array), array.shape, array.dtype)
        assert decoded.tobytes() == array.tobytes(), name
        plans += own_plans

    for field in ("kind", "copies", "holes"):
        assert {plan[field] for plan in plans} == {0, 1, 2}, field
    for field in ("repeats", "zeros", "unused"):
        assert any(plan[field] for plan in plans), field
    for field, least in {"top": 2**32, "largest_gap": 2**32, "references": 0x100}.items():
        assert max(plan[field] for plan in plans) >= least, field


def test_stored_streams_are_still_read():
    for name, stream in json.loads(STORED.read_text()).items():
        array = EXAMPLES[name]
        assert unpack_like(bytes.fromhex(stream), array).tobytes() == array.tobytes(), name


@pytest.mark.slow
def test_another_processor_writes_the_same_bytes_and_damage_stays_within_the_arrays():
    command = [sys.executable, "-m", "tests.codec.causal.other_build"]
    result = json.loads(subprocess.check_output(command, cwd=ROOT, env=os.environ | OTHER_BUILD))
    assert result["packed"] == {name: causal.pack(array).hex() for name, array in EXAMPLES.items()}
    assert result["is_checked"]
    assert result["refused"] > 500


def test_the_bytes_do_not_depend_on_whether_the_processor_flushes_subnormal_floats():
    # Long stretches in which some domains are always zero let their moments and weights fade.
    array = np.stack([scene(1, 1500, 40)[0] // 400, np.tile(noise((1500, 1), 200), 40)])
    expected = causal.pack(array, far_domains=False)
    try:
        torch.set_flush_denormal(True)
        assert causal.pack(array, far_domains=False) == expected
    finally:
        torch.set_flush_denormal(False)


@pytest.mark.parametrize("sigma", [0.4, 3, 1e6])
def test_gaussian_noise_costs_little_more_than_its_entropy(sigma):
    array = np.random.default_rng(0).normal(0, sigma, (1, 256, 256)).round().astype(np.int32)
    entropy = np.log2(sigma * np.sqrt(2 * np.pi * np.e))
    if sigma < 1:
        shares = np.unique(array, return_counts=True)[1] / array.size
        entropy = -(shares * np.log2(shares)).sum()
    assert entropy - 0.02 < 8 * len(causal.pack(array)) / array.size < entropy + 0.1


def test_a_band_that_follows_from_an_earlier_one_is_nearly_free():
    first, unrelated = noise((2, 256, 256), 250)
    alone = len(causal.pack(np.stack([first, unrelated])))
    assert len(causal.pack(np.stack([first, unrelated, 300 - first]))) < 1.03 * alone


def test_far_domains_find_what_recurs():
    page = text(200, 200)
    assert len(causal.pack(page)) < len(causal.pack(page, far_domains=False)) / 5


@pytest.mark.parametrize(
    "change",
    [
        lambda array: array.repeat(2, axis=1).repeat(3, axis=2),
        lambda array: array * 7 + 1,
        lambda array: array.astype(np.float32) / 8,
        lambda array: np.pad(array, ((0, 0), (9, 9), (9, 9)), constant_values=-99999),
    ],
    ids=["enlarged", "scaled", "floats", "no-data"],
)
def test_what_adds_no_information_adds_few_bytes(change):
    array = scene(2, 100, 100)
    assert len(causal.pack(change(array))) < 1.1 * len(causal.pack(array))


def test_a_wrong_sample_is_an_error():
    array = EXAMPLES["scene"]
    packed = bytearray(causal.pack(array))
    packed[-20] ^= 1
    with pytest.raises(CollageError, match="section is damaged"):
        unpack_like(bytes(packed), array)


def test_memory_follows_the_samples_even_in_one_long_row():
    array = noise((1, 1, 200_000), 50).astype(np.uint8)
    packed = causal.pack(array)
    tracemalloc.start()
    unpack_like(packed, array)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 120 * array.size
