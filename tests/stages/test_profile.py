"""Applying profiles to params.yaml."""

import shutil

import pytest

from collage import CollageWarning
from stages.params import load, read_yaml
from stages.profile import PROFILES, main, read_profile, write_params
from stages.tracking import flatten
from tests.helpers import ROOT

PARAMS = ROOT / "params.yaml"


@pytest.mark.parametrize("name", sorted(path.stem for path in PROFILES.glob("*.yaml")))
def test_every_profile_applies(tmp_path, name):
    profile = read_profile(name)
    write_params(tmp_path / "params.yaml", profile, base=PARAMS)
    written = read_yaml(tmp_path / "params.yaml")
    assert flatten(profile).items() <= flatten(written).items()


def test_switching_to_the_papers_settings_and_back_keeps_comments_and_other_edits(tmp_path):
    file = shutil.copy(PARAMS, tmp_path / "params.yaml")
    write_params(file, read_profile("laptop"), {"aerial": {"source": "/my/scenes"}}, base=file)
    before = file.read_text()

    write_params(file, read_profile("paper"), base=file)
    aerial = load(file).aerial
    assert aerial.train_crops == 80000
    assert aerial.source == "/my/scenes"

    write_params(file, read_profile("laptop"), base=file)
    assert file.read_text() == before
    assert before.count("#") == PARAMS.read_text().count("#")


@pytest.mark.parametrize("key", ["filter_width", "weaver_width"])
@pytest.mark.parametrize("base", ["params.yaml", "tests/stored/0.3.0/params.yaml"])
def test_a_change_takes_effect_whichever_name_it_and_the_file_use(tmp_path, base, key):
    write_params(tmp_path / "params.yaml", {"codec": {key: 12}}, base=ROOT / base)
    codec = load(tmp_path / "params.yaml").codec
    assert (codec.filter_width, codec.refiner_width) == (12, 32)


def test_the_papers_profile_warns_of_each_source_that_is_still_a_sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_params(tmp_path / "params.yaml", {"aerial": {"source": "/my/scenes"}}, base=PARAMS)
    with pytest.warns(CollageWarning, match="mnist.source is still the sample") as warnings:
        main("paper")
    assert len(warnings) == 1
