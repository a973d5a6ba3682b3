"""The models in the package. Files name their model, so one that has been released is never changed or removed."""

import hashlib
from functools import lru_cache
from pathlib import Path

from collage.support.files import read_bytes

SHIPPED = Path(__file__).parents[2] / "models"
DEFAULT = SHIPPED / "open-2.safetensors"


def identity_of(model_file: bytes) -> bytes:
    return hashlib.sha256(model_file).digest()[:8]


@lru_cache(maxsize=1)
def shipped_models() -> dict[bytes, Path]:
    return {identity_of(read_bytes(path)): path for path in SHIPPED.glob("*.safetensors")}
