"""The examples in the README and the manual. That of a new method needs the pipeline, and is in test_pipeline.py."""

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


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("collage ")]


@pytest.fixture
def reader(cli, photo):
    """In the scratch folder, the files that the examples take for granted."""
    photo.save("photo.png")
    photo.rotate(90).save("bark.jpg")
    Path("scenes").mkdir()
    for name in ("scene.tif", "scenes/a.tif"):
        tiff(Path(name), np.asarray(photo), MAP, photometric="rgb")
    small_compressor().save("data/models/collage_low.safetensors")
    VAE(**PARAMS.collage_vae_tuned.model_dump()).save(
        "data/vaes/collage_vae_tuned_beta_1.0.safetensors"
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.stem)
def test_the_commands_run(reader, cli, page, monkeypatch):
    for arguments in commands(page):
        monkeypatch.setattr("collage.viewer.server.serve", lambda *_: None)
        monkeypatch.setattr("webbrowser.open", lambda _: None)
        code, _, err = cli(*arguments)
        assert (code, "warning" in err) == (0, False), (arguments, err)
        assert "-o" not in arguments or Path(arguments[arguments.index("-o") + 1]).exists()


@pytest.mark.slow
def test_the_python_runs(reader):
    assert {page.stem for page in PAGES if blocks(page, "python")} == {"api", "architecture"}
    exec("\n".join(blocks(ROOT / "docs/api.md", "python")), names := {})
    assert (names["part"].size, names["digits"].shape, names["image"].shape) == (
        (128, 96),
        (4, 1, 280, 280),
        (1, 3, 128, 192),
    )


@pytest.mark.parametrize("block", blocks(ROOT / "docs/long-runs.md", "yaml"))
def test_the_params_are_valid(tmp_path, block):
    write_params(tmp_path / "params.yaml", YAML().load(block), base=ROOT / "params.yaml")
    assert load(tmp_path / "params.yaml").distributed.total > 1


def test_the_targets_modules_stages_and_sections_exist():
    text, params = "\n".join(TEXT.values()), read_yaml(ROOT / "params.yaml")
    targets = re.search(r"\.PHONY:(.*)", (ROOT / "Makefile").read_text())[1].split()
    assert set(re.findall(r"(?m)(?:^|`)make (\w+)", text)) <= set(targets)
    assert all(find_spec(module) for module in re.findall(r"(?<!cmd: )python -m ([\w.]+)", text))
    assert set(" ".join(re.findall(r"`dvc repro ([\w ]+)`", text)).split()) <= set(
        read_yaml(ROOT / "dvc.yaml")["stages"]
    )
    assert set(re.findall(r"-S ([\w.]+)=", text)) <= set(flatten(params))
    assert all(f"`{section}`" in TEXT[ROOT / "docs/pipeline.md"] for section in params)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_lead_somewhere(page):
    assert page.name == "README.md" or f"(docs/{page.name})" in TEXT[ROOT / "README.md"]
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", TEXT[page]):
        target = page.parent / (name or page.name)
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]
