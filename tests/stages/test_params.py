import re
import shutil
from collections.abc import Mapping

import pytest

from collage import CollageError
from stages.params import load, prepare, read_yaml, validate
from stages.profile import PROFILES, read_profile, write_params
from stages.report.markdown import plain
from stages.tracking import flatten
from tests.helpers import ROOT

PARAMS = ROOT / "params.yaml"


def changed(key, value):
    tree = node = read_yaml(PARAMS)
    *parents, last = key.split(".")
    for part in parents:
        node = node[part if isinstance(node, Mapping) else int(part)]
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
        ("distributed.processes", 0),
        ("distributed.address", "no port"),
        ("compressor.range_size", 15),
        ("compressor.domain_size", 80),
        ("compressor.mixer.kernel", 4),
        ("codec.crop_size", 100),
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


def test_exponents_are_numbers_however_they_were_read():
    assert validate(changed("coin.learning_rate", "2e-05")).coin.learning_rate == 2e-05


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_files_read_the_same_and_are_made_fit_for_dvc(tmp_path, encoding):
    (file := tmp_path / "p.yaml").write_text(PARAMS.read_text(), encoding=encoding, newline="\r\n")
    assert load(file) == prepare(file) == load(PARAMS)
    assert file.read_text(encoding="utf-8-sig") == PARAMS.read_text()


def test_a_device_may_be_in_capitals():
    assert validate(changed("device", "CUDA:1")).device == "cuda:1"


@pytest.mark.parametrize("name", [path.stem for path in PROFILES.glob("*.yaml")])
def test_every_profile_applies(tmp_path, name):
    write_params(tmp_path / "p.yaml", read_profile(name), base=PARAMS)
    assert flatten(read_profile(name)).items() <= flatten(read_yaml(tmp_path / "p.yaml")).items()


def test_to_the_papers_settings_and_back_keeps_comments_and_other_edits(tmp_path):
    file = shutil.copy(PARAMS, tmp_path / "params.yaml")
    write_params(file, read_profile("laptop"), {"aerial": {"source": "/my/scenes"}}, base=file)
    before = file.read_text()
    write_params(file, read_profile("paper"), base=file)
    assert (load(file).aerial.train_crops, load(file).aerial.source) == (80000, "/my/scenes")
    write_params(file, read_profile("laptop"), base=file)
    assert file.read_text() == before
    assert before.count("#") == PARAMS.read_text().count("#")


def test_users_words_stay_text_on_the_page():
    assert plain("<b>a|b</b>\n[x](y)") == r"\<b\>a\|b\</b\> \[x\](y)"
