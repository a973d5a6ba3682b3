"""Reading and validating params.yaml."""

import re
import shutil
from collections.abc import Mapping

import pytest
from dvc.utils.hydra import apply_overrides

from collage import CollageError
from stages.params import load, prepare, read_yaml, validate
from tests.helpers import ROOT

PARAMS = ROOT / "params.yaml"
# The releases that had the old names for the codec's widths.
OLD_PARAMS = [ROOT / f"tests/stored/0.{minor}.0/params.yaml" for minor in (1, 2, 3)]


def changed(key, value):
    """Return the default params with the value at one dotted key replaced."""
    tree = read_yaml(PARAMS)
    *parents, last = key.split(".")
    node = tree
    for part in parents:
        node = node[part] if isinstance(node, Mapping) else node[int(part)]
    node[last] = value
    return tree


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("sead", 1),
        ("coin.stepz", 5),
        ("coin.steps", "many"),
        ("coin.steps", 2.5),
        ("coin.steps", True),
        ("coin.learning_rate", float("nan")),
        ("device", "gpu"),
        ("precision", "half"),
        ("seeds", 0),
        ("seeds", []),
        ("seeds", [1, "two"]),
        ("mnist.side", 30),
        ("vdvae.levels.0.size", 56),
        ("collage_vae.collage.domain_size", 56),
        ("distributed.processes", 0),
        ("distributed.address", "no port"),
        ("compressor.range_size", 15),
        ("compressor.domain_size", 80),
        ("compressor.mixer.kernel", 4),
        ("codec.crop_size", 100),
        ("codec.filter_width", 1),
        ("codec.weaver_width", 1),
        ("codec.advisor_width", "wide"),
        ("codec", 3),
        ("generation.betas", [1, 1.0]),
        ("collage_vae.collage.range_size", 5),
        ("collage_vae_tuned.collage.range_size", 7),
        ("collage_vae_tuned.collage.overlap", 3),
        ("vdvae.levels.1.latents", 0),
        ("fractalizer.photo_copies", 7),
    ],
)
def test_a_bad_value_names_its_key(key, value):
    with pytest.raises(CollageError, match=rf"^params\.yaml: {re.escape(key)}: "):
        validate(changed(key, value))


def test_a_typo_gets_a_suggestion(tmp_path):
    (tmp_path / "p.yaml").write_text(PARAMS.read_text().replace("pixel_batch:", "pixelbatch:"))
    with pytest.raises(CollageError, match=r"did you mean coin\.pixel_batch"):
        load(tmp_path / "p.yaml")


def test_a_repeated_key_names_its_line(tmp_path):
    (tmp_path / "p.yaml").write_text("seed: 0\nseed: 1\n")
    with pytest.raises(CollageError, match=r"line 2.*seed"):
        load(tmp_path / "p.yaml")


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("seed:\N{NO-BREAK SPACE}0  # a comment\nseeds: 1\n", "Line 1 has a no-break space"),
        ("coin:\n\tsteps: 1\n", "Line 2 has a tab"),
    ],
)
def test_a_syntax_error_points_out_an_invisible_character(tmp_path, text, hint):
    (tmp_path / "p.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(CollageError, match=hint):
        load(tmp_path / "p.yaml")


def test_exponents_are_numbers_however_they_were_read():
    assert validate(changed("coin.learning_rate", "2e-05")).coin.learning_rate == 2e-05


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_files_read_the_same_and_are_made_fit_for_dvc(tmp_path, encoding):
    file = tmp_path / "p.yaml"
    file.write_text(PARAMS.read_text(), encoding=encoding, newline="\r\n")
    assert load(file) == prepare(file) == load(PARAMS)
    assert file.read_text(encoding="utf-8-sig") == PARAMS.read_text()


def test_a_device_may_be_in_capitals():
    assert validate(changed("device", "CUDA:1")).device == "cuda:1"


@pytest.mark.parametrize("old_file", OLD_PARAMS, ids=lambda file: file.parent.name)
def test_old_files_set_the_codecs_widths_by_their_old_names(tmp_path, old_file):
    text = old_file.read_text(encoding="utf-8")
    text = text.replace("weaver_width: 32", "weaver_width: 12")
    text = text.replace("advisor_width: 32", "advisor_width: 6")
    (tmp_path / "params.yaml").write_text(text, encoding="utf-8")
    codec = load(tmp_path / "params.yaml").codec
    assert (codec.filter_width, codec.refiner_width) == (12, 6)


@pytest.mark.parametrize(
    ("base", "overrides"),
    [
        (PARAMS, ["codec.filter_width=12", "codec.refiner_width=6"]),
        (PARAMS, ["codec.weaver_width=12", "codec.advisor_width=6"]),
        (PARAMS, ["codec.weaver_width=12", "codec.refiner_width=6"]),
        (OLD_PARAMS[-1], ["codec.weaver_width=12", "codec.advisor_width=6"]),
    ],
)
def test_dvcs_overrides_take_either_name_of_the_codecs_widths(tmp_path, base, overrides):
    file = shutil.copy(base, tmp_path / "params.yaml")
    apply_overrides(file, overrides)  # what `dvc exp run -S` does
    codec = load(file).codec
    assert (codec.filter_width, codec.refiner_width) == (12, 6)


def test_a_width_that_has_neither_name_is_missing():
    tree = read_yaml(PARAMS)
    del tree["codec"]["filter_width"]
    with pytest.raises(CollageError, match=r"codec\.filter_width: missing$"):
        validate(tree)
