"""Our range coder against constriction, whose place it takes on some platforms."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import collage
from collage.codec.kernels import symbols as ours
from collage.codec.kernels.range_coder import TOTAL
from tests.helpers import ROOT

constriction = pytest.importorskip("constriction")
theirs = SimpleNamespace(**vars(constriction.stream.model) | vars(constriction.stream.queue))


def random_message(rng):
    """Return steps of (kind of model, its parameter, symbols). Many symbols are unlikely ones."""
    steps = []
    for kind in rng.choice(["categorical", "uniform", "sizes"], rng.integers(0, 5)):
        count = rng.integers(0, 40)
        if kind == "categorical":
            size = rng.integers(2, 30)
            parameter = rng.multinomial(TOTAL - size, rng.dirichlet(np.full(size, 0.1)))
        elif kind == "uniform":
            size = parameter = int(max(TOTAL >> rng.integers(24), 3) - 1)
        else:
            size = parameter = 2 + (rng.integers(TOTAL - 1) >> rng.integers(24, size=count))
        symbols = rng.integers(size, size=count)
        if rng.random() < 0.3:
            symbols[:] = size - 1  # which makes long runs of ones, for a carry to pass through
        steps.append((kind, parameter, symbols.astype(np.int32)))
    return steps


def model_of(library, kind, parameter):
    if kind == "categorical":
        return library.Categorical(parameter.astype(float), perfect=False)
    return library.Uniform(parameter) if kind == "uniform" else library.Uniform()


def write(library, steps):
    encoder = library.RangeEncoder()
    for kind, parameter, symbols in steps:
        sizes = [parameter.astype(np.int32)] if kind == "sizes" else []
        encoder.encode(symbols, model_of(library, kind, parameter), *sizes)
    return encoder.get_compressed()


def read(library, steps, words):
    """Return the symbols, or None if the decoder refuses the words."""
    decoder = library.RangeDecoder(words)
    found = []
    for kind, parameter, symbols in steps:
        wanted = parameter.astype(np.int32) if kind == "sizes" else len(symbols)
        try:
            found += decoder.decode(model_of(library, kind, parameter), wanted).tolist()
        except (AssertionError, ValueError):
            return None
    return found


def test_both_coders_write_the_same_words_and_read_them_back():
    rng = np.random.default_rng(0)
    for _ in range(1500):
        steps = random_message(rng)
        words = write(theirs, steps)
        assert write(ours, steps).tolist() == words.tolist()
        assert read(ours, steps, words) == [symbol for *_, part in steps for symbol in part]


def test_both_coders_make_the_same_of_arbitrary_words():
    rng = np.random.default_rng(1)
    refused = 0
    for _ in range(300):
        steps = random_message(rng)
        words = rng.choice([0, 2**32 - 1, rng.integers(2**32)], rng.integers(9)).astype(np.uint32)
        expected = read(theirs, steps, words)
        assert read(ours, steps, words) == expected
        refused += expected is None
    assert 0 < refused < 300


@pytest.mark.parametrize("symbol", [-1, 3])
def test_a_symbol_outside_its_distribution_is_refused(symbol):
    counts = np.array([TOTAL - 3, 0, 0])
    for model in (ours.Uniform(3), ours.Categorical(counts, perfect=False)):
        with pytest.raises(ValueError, match="outside"):
            ours.RangeEncoder().encode(symbol, model)


WITHOUT_CONSTRICTION = """
import sys
sys.modules["constriction"] = None
from pathlib import Path
from PIL import Image
import collage

folder, stored = map(Path, sys.argv[1:])
(folder / "photo.clg").write_bytes(collage.encode(Image.open(folder / "photo.png")))
for name in ("v1-surprises", "v3-bounded"):
    (folder / name).write_bytes(collage.decode(stored / f"{name}.clg").tobytes())
assert "collage.codec.kernels.symbols" in sys.modules
"""


def test_without_constriction_files_are_written_and_read_alike(tmp_path, photo):
    photo.save(tmp_path / "photo.png")
    stored = ROOT / "tests/stored"
    command = [sys.executable, "-c", WITHOUT_CONSTRICTION, tmp_path, stored]
    subprocess.run(command, cwd=ROOT, check=True)

    assert (tmp_path / "photo.clg").read_bytes() == collage.encode(photo)
    for name in ("v1-surprises", "v3-bounded"):
        assert (tmp_path / name).read_bytes() == collage.decode(stored / f"{name}.clg").tobytes()
