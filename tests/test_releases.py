"""Programs written for earlier releases, and the files that they stored, must keep working.

Each folder `stored/VERSION` was made by that release. Never edit it.
"""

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
    """Remove the memory addresses from the reprs of default values."""
    return re.sub(r"at0x\w+", "", text)


def read_interface(release):
    return json.loads(without_addresses((release / "interface.json").read_text()))


def spell(parameter):
    """Write a parameter as interface.json does: "name=default", after "*" if keyword-only."""
    text = parameter.name
    if parameter.kind == parameter.KEYWORD_ONLY:
        text = f"*{text}"
    if parameter.kind == parameter.VAR_KEYWORD:
        text = f"**{text}"
    if parameter.default is not parameter.empty:
        text += "=" + without_addresses(repr(parameter.default).replace(" ", ""))
    return text


def check_signature(name, function, old):
    """Check that every call with the `old` parameters still means the same."""
    new = []
    for parameter in inspect.signature(function).parameters.values():
        spelling = spell(parameter)
        without_default, _, _ = spelling.partition("=")
        # A required parameter may gain a default.
        new.append(without_default if without_default in old else spelling)

    positional = [spelling for spelling in old if not spelling.startswith("*")]
    assert new[: len(positional)] == positional, name
    assert set(old) <= set(new), name
    added = set(new) - set(old)
    assert all("=" in spelling for spelling in added), name


def test_every_call_still_binds(release):
    for name, parameters in read_interface(release)["python"].items():
        module_name, path = name.split(":")
        module = importlib.import_module(module_name)
        attributes = path.split(".")
        # `open` is public, but is kept from replacing Python's own in a star import.
        assert attributes[0] in module.__all__ or name == "collage:open"
        target = reduce(getattr, attributes, module)
        if parameters is not None:
            check_signature(name, target, parameters.split())


def test_every_flag_is_still_there(release):
    commands = typer.main.get_command(app).commands
    for name, old_flags in read_interface(release)["flags"].items():
        flags = {flag for option in commands[name].params for flag in option.opts}
        assert set(old_flags.split()) <= flags


def test_its_params_load_whole_and_take_a_profile(release, tmp_path):
    file = release / "params.yaml"
    written = flatten(with_current_names(read_yaml(file)))
    loaded = flatten(load(file).model_dump(exclude_unset=True))
    assert written.items() <= loaded.items()

    write_params(tmp_path / "params.yaml", read_profile("paper"), base=file)
    assert load(tmp_path / "params.yaml").distributed.total == 1


def test_its_models_give_the_same_pictures(release):
    compressor = Compressor.load(release / "compressor.safetensors")
    decoded = compressor.decode((release / "compressor.bin").read_bytes())
    assert distance(decoded, release / "compressor") <= 1

    if (release / "tuned.bin").exists():
        tuned = TunedCompressor.load(release / "tuned.safetensors")
        decoded = tuned.decode((release / "tuned.bin").read_bytes())
        assert distance(decoded, release / "tuned") <= 1

    digit = VAE.load(release / "vae.safetensors").sample(1, temperature=0)[0]
    assert distance(to_image(digit), release / "vae") <= 1
