"""Profiles are named sets of values that override those in params.yaml.

`python -m stages.profile NAME` applies stages/profiles/NAME.yaml to params.yaml in place.
"""

import io
import re
import sys
from collections.abc import Mapping, MutableMapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from collage.support.errors import CollageError, exit_on_error, warn
from collage.support.files import write_text
from stages.params import PARAMS, RENAMED_CODEC_KEYS, load, read_yaml, validate
from stages.support import paths

PROFILES = Path(__file__).parent / "profiles"

# A line without quotes, up to the # that starts its trailing comment.
_LINE_BEFORE_COMMENT = re.compile(r"""^([^#'"\n]*[^#'"\s]) +#""", re.MULTILINE)


def read_profile(name: str) -> Mapping[str, Any]:
    """Return the values of a profile, nested as in params.yaml.

    Raises:
        CollageError: If there is no profile of that name.
    """
    names = sorted(path.stem for path in PROFILES.glob("*.yaml"))
    if name not in names:
        raise CollageError(f"there is no profile {name!r}; choose from {', '.join(names)}")
    return dict(read_yaml(PROFILES / f"{name}.yaml", _round_trip_parser()))


def write_params(target: Path, *changes: Mapping[str, Any], base: Path = PARAMS) -> None:
    """Write a params file with some values changed, keeping its comments and layout.

    Args:
        target: The file to write. It may be `base` itself.
        *changes: Nested values, which are applied in order.
        base: The file to start from.

    Raises:
        CollageError: If the result would not be valid. Nothing is written then.
    """
    parser = _round_trip_parser()
    tree = read_yaml(base, parser)
    for change in changes:
        _clear_old_names(tree, change)
        _merge(tree, change)

    buffer = io.StringIO()
    parser.dump(tree, buffer)
    text = buffer.getvalue()

    # Validate the text as the stages will read it, with plain types instead of round-trip ones.
    plain_tree = YAML(typ="safe", pure=True).load(text)
    validate(plain_tree, base)

    # The parser keeps a comment in its column when the value before it changes in length.
    # Put each comment back to two spaces after its value.
    write_text(target, _LINE_BEFORE_COMMENT.sub(r"\1  #", text))


def _round_trip_parser() -> YAML:
    """Return a parser that writes a file back with its comments and layout."""

    def represent_null(dumper: Any, _: None) -> Any:
        return dumper.represent_scalar("tag:yaml.org,2002:null", "null")

    parser = YAML()
    parser.width = 200  # wide enough that no line is wrapped
    parser.indent(sequence=4, offset=2)
    parser.representer.add_representer(type(None), represent_null)
    return parser


def _clear_old_names(tree: MutableMapping[str, Any], changes: Mapping[str, Any]) -> None:
    """Set a renamed key to null under its old name, if `changes` sets it under its current name.

    Otherwise the value under the old name would win, and the change would have no effect.
    """
    codec = tree.get("codec")
    if not isinstance(codec, MutableMapping):
        return
    for old, current in RENAMED_CODEC_KEYS.items():
        if old in codec and current in changes.get("codec", {}):
            codec[old] = None


def _merge(tree: MutableMapping[str, Any], changes: Mapping[str, Any]) -> None:
    """Apply `changes` to `tree` in place. Mappings are merged, and other values are replaced."""
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(tree.get(key), MutableMapping):
            _merge(tree[key], value)
        else:
            tree[key] = value


def _warn_of_sample_data() -> None:
    """Days of training on the small samples would say nothing about the paper."""
    params = load()
    if Path(params.aerial.source) == paths.AERIAL_SAMPLE:
        warn("aerial.source is still the sample of six scenes; set it to a folder with DOTA")
    if Path(params.mnist.source) == paths.MNIST_SAMPLE:
        all_digits = paths.MNIST_DOWNLOAD.as_posix()
        warn(f"mnist.source is still the sample of 5,000 digits; set it to {all_digits}")


def main(profile: str) -> None:
    """Apply a profile to params.yaml."""
    write_params(PARAMS, read_profile(profile))
    print(f"{PARAMS} now has the {profile} settings.")
    if profile == "paper":
        _warn_of_sample_data()


if __name__ == "__main__":
    with exit_on_error():
        main(" ".join(sys.argv[1:]))
