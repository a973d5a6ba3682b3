"""Finding codec models: those in the package, and the user's own."""

import hashlib
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from collage.codec.context import exact_arithmetic
from collage.codec.entropy import Coders
from collage.codec.model import CodecModel
from collage.errors import CollageError
from collage.files import PathLike, read_bytes
from collage.weights import load_model

# Files name their model, so one that has been released is never changed or removed.
SHIPPED = Path(__file__).parent.parent / "models"
DEFAULT = SHIPPED / "aerial-1.safetensors"


@dataclass(frozen=True)
class LoadedModel:
    network: CodecModel
    coders: Coders
    identity: bytes


def _identity(path: Path) -> bytes:
    return hashlib.sha256(read_bytes(path)).digest()[:8]


@lru_cache(maxsize=4)
def _load(path: Path, stamp: object) -> LoadedModel:
    with exact_arithmetic():
        network = load_model(path, "codec", CodecModel)
    return LoadedModel(network, Coders(network.tables), _identity(path))


def open_model(path: PathLike | None = None) -> LoadedModel:
    if not isinstance(path, str | os.PathLike | None):
        raise CollageError(f"model is the path of a model file, not {path!r}")
    file = DEFAULT if path is None else Path(path)
    if not file.is_file():
        raise CollageError(f"there is no model file {file}")
    status = file.stat()
    return _load(file, (status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=1)
def shipped_models() -> dict[bytes, Path]:
    return {_identity(path): path for path in SHIPPED.glob("*.safetensors")}


def find_model(identity: bytes, path: PathLike | None) -> LoadedModel:
    """The model that a file was made with: the one at `path` if it is that, or else a shipped one."""
    if path is not None and (model := open_model(path)).identity == identity:
        return model
    if identity in shipped_models():
        return open_model(shipped_models()[identity])
    hint = f"{path} is another model" if path else "it is not in this release; name its file with --model or model="
    raise CollageError(f"the file needs model {identity.hex()}: {hint}")
