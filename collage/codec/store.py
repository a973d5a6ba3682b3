"""Loading codec models: those in the package, and the user's own."""

import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from collage.codec.context import exact_arithmetic
from collage.codec.entropy import Coders
from collage.codec.model import CodecModel
from collage.codec.shipped import DEFAULT, identity_of, shipped_models
from collage.errors import CollageError
from collage.files import PathLike
from collage.weights import load_model


@dataclass(frozen=True)
class LoadedModel:
    network: CodecModel
    coders: Coders
    identity: bytes


@lru_cache(maxsize=4)
def _load(path: Path, stamp: object) -> LoadedModel:
    with exact_arithmetic():
        network = load_model(path, "codec", CodecModel)
    return LoadedModel(network, Coders(network.tables), identity_of(path))


def open_model(path: PathLike | None = None) -> LoadedModel:
    if not isinstance(path, str | os.PathLike | None):
        raise CollageError(f"model is the path of a model file, not {path!r}")
    file = DEFAULT if path is None else Path(path)
    if not file.is_file():
        raise CollageError(f"there is no model file {file}")
    status = file.stat()
    return _load(file, (status.st_ino, status.st_mtime_ns, status.st_size))


def find_model(identity: bytes, path: PathLike | None) -> LoadedModel:
    """The model that a file was made with: the one at `path` if it is that, or else a shipped one."""
    if path is not None and (model := open_model(path)).identity == identity:
        return model
    if identity in shipped_models():
        return open_model(shipped_models()[identity])
    hint = f"{path} is another model" if path else "it is not in this release; name its file with --model or model="
    raise CollageError(f"the file needs model {identity.hex()}: {hint}")
