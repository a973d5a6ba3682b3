"""Loading codec models: those in the package, and the user's own."""

import os
from functools import lru_cache
from pathlib import Path

from collage.codec.model.model_file import ModelFile
from collage.codec.model.shipped import DEFAULT, shipped_models
from collage.codec.runtime.model import Model
from collage.support.errors import CollageError
from collage.support.files import PathLike


@lru_cache(maxsize=4)
def _load(path: Path, stamp: object) -> Model:
    return Model(ModelFile.read(path))


def open_model(path: PathLike | None = None) -> Model:
    """The model in a file, or the shipped one of that name, or else the default."""
    if not isinstance(path, str | os.PathLike | None):
        raise CollageError(f"model is the path of a model file, not {path!r}")
    file = DEFAULT if path is None else Path(path)
    if not file.is_file():
        named = [shipped for shipped in shipped_models().values() if shipped.stem == str(path)]
        if not named:
            raise CollageError(f"there is no model file {file}")
        file = named[0]
    status = file.stat()
    return _load(file, (status.st_ino, status.st_mtime_ns, status.st_size))


def find_model(identity: bytes, path: PathLike | None) -> Model:
    """The model that a file was made with: the one at `path` if it is that, or else a shipped one."""
    if path is not None and (model := open_model(path)).identity == identity:
        return model
    if identity in shipped_models():
        return open_model(shipped_models()[identity])
    hint = (
        f"{path} is another model"
        if path
        else "it is not in this release; name its file with --model or model="
    )
    raise CollageError(f"the file needs model {identity.hex()}: {hint}")
