"""The models in the package. Files name their model, so one that has been released is never changed or removed."""

import hashlib
from functools import lru_cache
from pathlib import Path

from collage.files import read_bytes

SHIPPED = Path(__file__).parent.parent / "models"
DEFAULT = SHIPPED / "aerial-1.safetensors"


def identity_of(path: Path) -> bytes:
    return hashlib.sha256(read_bytes(path)).digest()[:8]


@lru_cache(maxsize=1)
def shipped_models() -> dict[bytes, Path]:
    return {identity_of(path): path for path in SHIPPED.glob("*.safetensors")}
