"""Profiles: named sets of values laid over params.yaml. `python -m stages.profile NAME` applies one in place."""

import io
import re
import sys
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from collage.support.errors import CollageError, exit_on_error
from collage.support.files import write_text
from stages.params import PARAMS, read_yaml, validate

PROFILES = Path(__file__).parent / "profiles"


def _parser() -> YAML:
    """Reads and writes YAML with its comments and layout."""
    parser = YAML()
    parser.width = 200
    parser.indent(sequence=4, offset=2)
    parser.representer.add_representer(
        type(None), lambda dumper, _: dumper.represent_scalar("tag:yaml.org,2002:null", "null")
    )
    return parser


def read_profile(name: str) -> Mapping[str, Any]:
    names = sorted(path.stem for path in PROFILES.glob("*.yaml"))
    if name not in names:
        raise CollageError(f"there is no profile {name!r}; choose from {', '.join(names)}")
    return dict(read_yaml(PROFILES / f"{name}.yaml", _parser()))


def _overlay(tree: MutableMapping[str, Any], changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(tree.get(key), MutableMapping):
            _overlay(tree[key], value)
        else:
            tree[key] = value


def write_params(target: Path, *changes: Mapping[str, Any], base: Path = PARAMS) -> None:
    """Write `base` with the changes to `target`, if the result is valid."""
    parser, text = _parser(), io.StringIO()
    tree = read_yaml(base, parser)
    for change in changes:
        _overlay(tree, change)
    parser.dump(tree, text)
    validate(YAML(typ="safe", pure=True).load(text.getvalue()), base)
    # A comment keeps its column when the value before it changes length; put it back two spaces behind.
    write_text(target, re.sub(r"(?m)^([^#'\"\n]*[^#'\"\s]) +#", r"\1  #", text.getvalue()))


if __name__ == "__main__":
    with exit_on_error():
        profile = " ".join(sys.argv[1:])
        write_params(PARAMS, read_profile(profile))
        print(f"{PARAMS} now has the {profile} settings.")
