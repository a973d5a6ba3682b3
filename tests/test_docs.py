"""The examples and links in the README and the docs.

The example of adding a method needs the pipeline, so it is tested with the stages.
"""

import re
import shlex
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

from collage.generative import VAE
from stages.params import load, read_yaml
from stages.profile import write_params
from stages.tracking import flatten
from tests.helpers import ROOT
from tests.helpers.docs import blocks
from tests.helpers.formats import MAP, tiff
from tests.helpers.trainers import PARAMS, small_compressor

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TEXT = {page: page.read_text(encoding="utf-8") for page in PAGES}
ALL_TEXT = "\n".join(TEXT.values())


def commands(page):
    """The arguments of each `collage` command in a page's shell examples."""
    found = []
    for block in blocks(page, "sh"):
        for line in block.splitlines():
            if line.startswith("collage "):
                _, *arguments = shlex.split(line, comments=True)
                found.append(arguments)
    return found


def anchors(page):
    """The anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.fixture
def example_files(cli, photo):
    """Write the files that the examples take for granted into the scratch folder."""
    photo.save("photo.png")
    photo.rotate(90).save("bark.jpg")
    Path("scenes").mkdir()
    for name in ("scene.tif", "scenes/a.tif"):
        tiff(Path(name), np.asarray(photo), MAP, photometric="rgb")
    small_compressor().save("data/models/collage_low.safetensors")
    vae = VAE(**PARAMS.collage_vae_tuned.model_dump())
    vae.save("data/vaes/collage_vae_tuned_beta_1.0.safetensors")


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.stem)
def test_the_commands_run(example_files, cli, page, monkeypatch):
    monkeypatch.setattr("collage.viewer.server.serve", lambda *_: None)
    monkeypatch.setattr("webbrowser.open", lambda _: None)
    for arguments in commands(page):
        status, _, error = cli(*arguments)
        assert status == 0, (arguments, error)
        assert "warning" not in error, arguments
        if "-o" in arguments:
            assert Path(arguments[arguments.index("-o") + 1]).exists()


@pytest.mark.slow
def test_the_python_runs(example_files):
    with_python = {page.stem for page in PAGES if blocks(page, "python")}
    assert with_python == {"api", "architecture", "reading"}
    variables = {}
    exec("\n".join(blocks(ROOT / "docs/api.md", "python")), variables)
    assert variables["part"].size == (128, 96)
    assert variables["digits"].shape == (4, 1, 280, 280)
    assert variables["image"].shape == (1, 3, 128, 192)
    assert variables["magnified"].shape == (8, 3, 64, 64)
    assert variables["samples"].shape == (5, 1, 84, 84)
    assert variables["resampled"].shape == (1, 1, 4096)
    assert variables["volumes"].shape == (2, 1, 16, 32, 32)


@pytest.mark.slow
def test_the_examples_of_reading_run(example_files):
    variables = {}
    exec("\n".join(blocks(ROOT / "docs/reading.md", "python")), variables)
    assert variables["batch"].shape == (4, 3, 32, 32)
    errors = variables["again"].counts.values.astype(int) - variables["series"]
    assert np.abs(errors).max() <= 2


@pytest.mark.parametrize("block", blocks(ROOT / "docs/long-runs.md", "yaml"))
def test_the_params_are_valid(tmp_path, block):
    write_params(tmp_path / "params.yaml", YAML().load(block), base=ROOT / "params.yaml")
    assert load(tmp_path / "params.yaml").distributed.total > 1


def test_the_make_targets_exist():
    targets = re.search(r"\.PHONY:(.*)", (ROOT / "Makefile").read_text())[1].split()
    assert set(re.findall(r"(?m)(?:^|`)make (\w+)", ALL_TEXT)) <= set(targets)


def test_the_modules_exist():
    # A module after "cmd: " is one that the reader is told to write.
    modules = re.findall(r"(?<!cmd: )python -m ([\w.]+)", ALL_TEXT)
    assert [module for module in modules if not find_spec(module)] == []


def test_the_stages_exist():
    named = " ".join(re.findall(r"`dvc repro ([\w ]+)`", ALL_TEXT)).split()
    assert set(named) <= set(read_yaml(ROOT / "dvc.yaml")["stages"])


def test_the_named_params_exist_and_every_section_is_documented():
    params = read_yaml(ROOT / "params.yaml")
    assert set(re.findall(r"-S ([\w.]+)=", ALL_TEXT)) <= set(flatten(params))
    manual = TEXT[ROOT / "docs/pipeline.md"]
    assert [section for section in params if f"`{section}`" not in manual] == []


def test_the_readme_links_to_every_page():
    readme, *pages = PAGES
    assert [page.name for page in pages if f"(docs/{page.name})" not in TEXT[readme]] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    local_links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", TEXT[page])
    for name, anchor in local_links:
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            assert anchor in anchors(target)
