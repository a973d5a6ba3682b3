"""Read and validate params.yaml.

`python -m stages.params [FILE]` checks a file without running any stage.
"""

import codecs
import copy
import difflib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML, YAMLError

from collage.support.errors import CollageError, exit_on_error, tell
from collage.support.files import read_bytes, write_text
from stages.support.schema import Params

PARAMS = Path("params.yaml")
MAX_PROBLEMS_SHOWN = 5

# Characters that look like spaces in an editor, but that YAML does not accept in their place.
SPACE_LOOKALIKES = {"\t": "a tab", "\N{NO-BREAK SPACE}": "a no-break space"}

# Keys of the `codec` section that have been renamed, as {old name: current name}.
RENAMED_CODEC_KEYS = {"weaver_width": "filter_width", "advisor_width": "refiner_width"}


def load(path: Path = PARAMS) -> Params:
    """Read and validate a params file.

    Raises:
        CollageError: If the file cannot be read or holds a bad value. The message names the key.
    """
    return validate(read_yaml(path), path)


def prepare(path: Path = PARAMS) -> Params:
    """Load a params file, and convert it to UTF-8 if it is in UTF-16.

    Windows PowerShell saves files in UTF-16, which DVC cannot read.

    Raises:
        CollageError: If the file cannot be read or holds a bad value.
    """
    params = load(path)
    data = read_bytes(path)
    if _is_utf_16(data):
        write_text(path, data.decode("utf-16"))
        tell(f"Converted {path} from UTF-16 to UTF-8, so that DVC can read it.")
    return params


def read_yaml(path: Path, parser: YAML | None = None) -> Any:
    """Parse a file as YAML 1.2, as DVC does, so that both see the same values.

    Args:
        path: A file in UTF-8, or in UTF-16 with a byte-order mark.
        parser: The parser to use. The default one gives plain dicts and lists.

    Returns:
        The file's top-level mapping.

    Raises:
        CollageError: If the file is not valid YAML, repeats a key, or does not hold a mapping.
    """
    parser = parser or YAML(typ="safe", pure=True)
    data = read_bytes(path)
    encoding = "utf-16" if _is_utf_16(data) else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise CollageError(f"{path} is not UTF-8 text; save it as UTF-8") from error
    try:
        tree = parser.load(text)
    except YAMLError as error:
        raise CollageError(_describe_syntax_error(path, text, error)) from error
    if not isinstance(tree, dict):
        raise CollageError(f"{path} must hold keys and values")
    return tree


def validate(tree: Mapping[str, Any], origin: Path = PARAMS) -> Params:
    """Check the contents of a params file against the schema.

    Args:
        tree: The parsed file. Renamed keys may have their old or their current names.
        origin: The file to name in an error message.

    Raises:
        CollageError: If a key is unknown or missing, or has a bad value.
    """
    try:
        return Params.model_validate(with_current_names(tree))
    except ValidationError as error:
        summary = _summarize_problems(error.errors(), tree)
        raise CollageError(f"{origin}: {summary}") from error


def with_current_names(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a parsed params file in which renamed keys have their current names.

    If a key is there under both names, the old one wins unless it is null. That is how
    `dvc exp run -S codec.weaver_width=48` takes effect on a file that has the current names.
    """
    renamed = copy.deepcopy(dict(tree))
    codec = renamed.get("codec")
    if not isinstance(codec, dict):
        return renamed
    for old, current in RENAMED_CODEC_KEYS.items():
        value = codec.pop(old, None)
        if value is not None:
            codec[current] = value
    return renamed


def old_names_in_use(tree: Mapping[str, Any]) -> dict[str, str]:
    """Return {old name: current name}, both dotted, for each old name that has a value."""
    codec = tree.get("codec")
    if not isinstance(codec, dict):
        return {}
    return {
        f"codec.{old}": f"codec.{current}"
        for old, current in RENAMED_CODEC_KEYS.items()
        if codec.get(old) is not None
    }


def _is_utf_16(data: bytes) -> bool:
    return data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def _describe_syntax_error(path: Path, text: str, error: YAMLError) -> str:
    """Return the parser's message, with a hint if an invisible character may be the cause."""
    mark = getattr(error, "problem_mark", None)
    place = f"{path}, line {mark.line + 1}" if mark else path
    problem = getattr(error, "problem", None) or "not valid YAML"
    message = f"{place}: {problem}"

    for number, line in enumerate(text.splitlines(), start=1):
        before_comment, _, _ = line.partition("#")
        for character, name in SPACE_LOOKALIKES.items():
            if character in before_comment:
                return f"{message}. Line {number} has {name}; replace it with ordinary spaces"
    return message


def _summarize_problems(problems: list[ErrorDetails], tree: Mapping[str, Any]) -> str:
    """Describe the first few validation problems, naming each key as it is written in `tree`."""
    missing = [_key_of(problem) for problem in problems if problem["type"] == "missing"]
    written_as = {current: old for old, current in old_names_in_use(tree).items()}
    messages = []
    for problem in problems[:MAX_PROBLEMS_SHOWN]:
        key = _key_of(problem)
        shown_key = written_as.get(key, key)
        messages.append(f"{shown_key}: {_describe(problem, missing)}")
    return "; ".join(messages)


def _key_of(problem: ErrorDetails) -> str:
    """Return the dotted key that a validation problem is about."""
    parts = list(problem["loc"])
    # Pydantic blames the whole section for an `ImpossibleValue`, which knows the key within it.
    cause = problem.get("ctx", {}).get("error")
    inner_key = getattr(cause, "key", None)
    if inner_key is not None:
        parts.append(inner_key)
    return ".".join(map(str, parts))


def _describe(problem: ErrorDetails, missing_keys: list[str]) -> str:
    """Say what is wrong with a key. An unknown key may be a typo for one of the missing keys."""
    match problem["type"]:
        case "extra_forbidden":
            similar = difflib.get_close_matches(_key_of(problem), missing_keys, n=1)
            return f"unknown key (did you mean {similar[0]}?)" if similar else "unknown key"
        case "missing":
            return "missing"
        case "value_error":
            return str(problem["ctx"]["error"])
        case _:
            expectation = problem["msg"].removeprefix("Input ")
            return f"{expectation}, not {problem['input']!r}"


if __name__ == "__main__":
    with exit_on_error():
        prepare(Path(sys.argv[1]) if len(sys.argv) > 1 else PARAMS)
