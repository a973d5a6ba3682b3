"""The models in the package.

A .clg file names the model that it needs, so a released model is never changed or removed.
"""

import hashlib
from functools import lru_cache
from pathlib import Path

from collage.support.files import read_bytes

SHIPPED = Path(__file__).parents[2] / "models"
DEFAULT = SHIPPED / "open-2.safetensors"

_IDENTITY_BYTES = 8


def identity_of(model_file: bytes) -> bytes:
    """The bytes by which a .clg file names a model: the start of its file's SHA-256."""
    return hashlib.sha256(model_file).digest()[:_IDENTITY_BYTES]


@lru_cache(maxsize=1)
def shipped_models() -> dict[bytes, Path]:
    """The files of the package's codec models, by identity."""
    return {identity_of(read_bytes(path)): path for path in SHIPPED.glob("*.safetensors")}
