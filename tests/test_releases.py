"""What was written for, or stored by, an earlier release. `stored/VERSION` was made by that release: never edit it."""

import importlib
import inspect
import json
import re
from functools import reduce

import pytest
import typer

from collage.arrays.tensors import to_image
from collage.cli import app
from collage.compressor import Compressor
from collage.compressor.tuned.model import TunedCompressor
from collage.generative import VAE
from stages.params import load, read_yaml, with_current_names
from stages.profile import read_profile, write_params
from stages.tracking import flatten
from tests.helpers import ROOT
from tests.helpers.stored import distance

pytestmark = pytest.mark.parametrize(
    "release", sorted(ROOT.glob("tests/stored/*/")), ids=lambda path: path.name
)


def without_addresses(text):
    return re.sub(r"at0x\w+", "", text)


def spelt(parameter):
    default = (
        ""
        if parameter.default is parameter.empty
        else "=" + repr(parameter.default).replace(" ", "")
    )
    default = without_addresses(default)
    return "*" * (parameter.kind == parameter.KEYWORD_ONLY) + parameter.name + default


def test_every_call_still_binds(release):
    for name, then in json.loads(without_addresses((release / "interface.json").read_text()))[
        "python"
    ].items():
        module, path = name.split(":")
        assert path.split(".")[0] in importlib.import_module(module).__all__
        target = reduce(getattr, path.split("."), importlib.import_module(module))
        if then is not None:
            then, now = (
                then.split(),
                [spelt(parameter) for parameter in inspect.signature(target).parameters.values()],
            )
            now = [
                bare if (bare := word.partition("=")[0]) in then else word for word in now
            ]  # it may gain a default
            positional = [word for word in then if not word.startswith("*")]
            assert now[: len(positional)] == positional and set(then) <= set(now), name
            assert all("=" in word for word in set(now) - set(then)), name


def test_every_flag_is_still_there(release):
    commands = typer.main.get_command(app).commands
    for name, flags in json.loads((release / "interface.json").read_text())["flags"].items():
        assert set(flags.split()) <= {
            flag for option in commands[name].params for flag in option.opts
        }


def test_its_params_load_whole_and_take_a_profile(release, tmp_path):
    file = release / "params.yaml"
    assert (
        flatten(with_current_names(read_yaml(file))).items()
        <= flatten(load(file).model_dump(exclude_unset=True)).items()
    )
    write_params(tmp_path / "params.yaml", read_profile("paper"), base=file)
    assert load(tmp_path / "params.yaml").distributed.total == 1


def test_its_models_give_the_same_pictures(release):
    decoded = Compressor.load(release / "compressor.safetensors").decode(
        (release / "compressor.bin").read_bytes()
    )
    assert distance(decoded, release / "compressor") <= 1
    if (release / "tuned.bin").exists():
        decoded = TunedCompressor.load(release / "tuned.safetensors").decode(
            (release / "tuned.bin").read_bytes()
        )
        assert distance(decoded, release / "tuned") <= 1
    digit = VAE.load(release / "vae.safetensors").sample(1, temperature=0)[0]
    assert distance(to_image(digit), release / "vae") <= 1
