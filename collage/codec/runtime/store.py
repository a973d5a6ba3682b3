"""Loading codec models: those in the package, and the user's own."""

import os
from functools import lru_cache
from pathlib import Path

from collage.codec.legacy.early_model.runtime import early_model
from collage.codec.model.architecture import Architecture
from collage.codec.model.model_file import VERSION, ModelFile, widened
from collage.codec.model.shipped import DEFAULT, identity_of, shipped_models
from collage.codec.runtime.model import Model
from collage.support.errors import CollageError
from collage.support.files import PathLike, read_bytes
from collage.support.model_files import read_model


def open_model(path: PathLike | None = None) -> Model:
    """Load a codec model. The last few are cached for as long as their files do not change.

    Args:
        path: A model file, the name of a shipped model such as "aerial-1", or None for the default.

    Raises:
        CollageError: If there is no such model, or its file is damaged.
    """
    file = _model_path(path)
    status = file.stat()
    return _load_cached(file, (status.st_ino, status.st_mtime_ns, status.st_size))


def find_model(identity: bytes, path: PathLike | None) -> Model:
    """Load the model that a .clg file was made with.

    Args:
        identity: The model's identity, from the file's header.
        path: A model to try before the shipped ones, as for `open_model`, or None.

    Raises:
        CollageError: If none of these models has that identity.
    """
    if path is not None:
        model = open_model(path)
        if model.identity == identity:
            return model
    if identity in shipped_models():
        return open_model(shipped_models()[identity])
    if path is None:
        hint = "it is not in this release; name its file with --model or model="
    else:
        hint = f"{path} is another model"
    raise CollageError(f"the file needs model {identity.hex()}: {hint}")


def load_model(path: Path) -> Model:
    """Load a model file anew. This is the only place that tells the versions of models apart."""
    data = read_bytes(path)
    identity = identity_of(data)
    with read_model(path, data, "codec", VERSION) as stored:
        tensors = widened(stored.tensors)
        if stored.version == 1:
            return early_model(path, identity, stored.config, tensors)
        file = ModelFile(identity, Architecture(**stored.config), tensors)
        file.check(path)
        return Model(file)


@lru_cache(maxsize=4)
def _load_cached(path: Path, stamp: object) -> Model:
    """The stamp is only part of the cache's key, so that a changed file is read again."""
    return load_model(path)


def _model_path(path: PathLike | None) -> Path:
    if path is None:
        path = DEFAULT
    if not isinstance(path, str | os.PathLike):
        raise CollageError(f"model is the path of a model file, not {path!r}")
    file = Path(path)
    if file.is_file():
        return file
    for shipped in shipped_models().values():
        if shipped.stem == str(path):
            return shipped
    raise CollageError(f"there is no model file {file}")
