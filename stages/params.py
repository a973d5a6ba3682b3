"""Reading and checking params.yaml. `python -m stages.params [FILE]` does only that."""

import codecs
import difflib
import sys
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from ruamel.yaml import YAML, YAMLError

from collage.support.errors import CollageError, exit_on_error, tell
from collage.support.files import read_bytes, write_text
from stages.support.schema import Params

PARAMS = Path("params.yaml")
_UTF_16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def read_yaml(path: Path, parser: YAML | None = None) -> Any:
    """Parse as DVC does, by YAML 1.2, so that both see the same values and a repeated key is an error."""
    data = read_bytes(path)
    try:
        tree = (parser or YAML(typ="safe", pure=True)).load(
            data.decode("utf-16" if data[:2] in _UTF_16 else "utf-8-sig")
        )
    except UnicodeDecodeError as error:
        raise CollageError(f"{path} is not UTF-8 text; save it as UTF-8") from error
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        raise CollageError(
            f"{path}{line}: {getattr(error, 'problem', None) or 'not valid YAML'}"
        ) from error
    if not isinstance(tree, dict):
        raise CollageError(f"{path} must hold keys and values")
    return tree


def validate(tree: object, origin: Path = PARAMS) -> Params:
    try:
        return Params.model_validate(tree)
    except ValidationError as error:
        problems = error.errors()
        missing = [_key(problem) for problem in problems if problem["type"] == "missing"]
        raise CollageError(
            f"{origin}: " + "; ".join(_describe(problem, missing) for problem in problems[:5])
        ) from error


def _key(problem: Any) -> str:
    inner = getattr(problem.get("ctx", {}).get("error"), "key", None)
    return ".".join(str(part) for part in (*problem["loc"], inner) if part is not None)


def _describe(problem: Any, missing: list[str]) -> str:
    key = _key(problem)
    match problem["type"]:
        case "extra_forbidden":
            near = difflib.get_close_matches(key, missing, 1)
            return f"{key}: unknown key" + (f" (did you mean {near[0]}?)" if near else "")
        case "missing":
            return f"{key}: missing"
        case "value_error":
            return f"{key}: {problem['ctx']['error']}"
    return f"{key}: {problem['msg'].removeprefix('Input ')}, not {problem['input']!r}"


def load(path: Path = PARAMS) -> Params:
    return validate(read_yaml(path), path)


def prepare(path: Path = PARAMS) -> Params:
    """As `load`, and leave the file such that DVC can read it. Windows PowerShell saves UTF-16, which DVC cannot."""
    params, data = load(path), read_bytes(path)
    if data[:2] in _UTF_16:
        write_text(path, data.decode("utf-16"))
        tell(f"{path} was UTF-16, and is now UTF-8, as DVC needs")
    return params


if __name__ == "__main__":
    with exit_on_error():
        prepare(Path(sys.argv[1]) if sys.argv[1:] else PARAMS)
