"""Model files: safetensors, with the model's kind and constructor arguments in the metadata.

Nothing here needs torch.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from collage.support.errors import CollageError
from collage.support.files import PathLike, write_bytes

_LENGTH_BYTES = 8  # A safetensors file starts with the length of its JSON header.


class Stored(NamedTuple):
    """The content of a model file: its version, the constructor's arguments, and the weights."""

    version: int
    config: Mapping[str, Any]
    tensors: Mapping[str, np.ndarray]


def _is_finite(tensors: Mapping[str, np.ndarray]) -> bool:
    return all(np.isfinite(tensor).all() for tensor in tensors.values())


def write_model(path: PathLike, kind: str, model: Stored) -> None:
    """Write a model file atomically, or raise a `CollageError` if its weights are not finite."""
    # Everything goes under one metadata key. safetensors would write several keys in a random
    # order, which would change the file's hash.
    description = json.dumps(
        {"version": model.version, "kind": kind, "config": model.config}, sort_keys=True
    )
    if not _is_finite(model.tensors):
        raise CollageError(
            f"{path} was not written: its weights are not finite; training may have diverged"
        )
    data = safetensors.numpy.save(dict(model.tensors), metadata={"collage": description})
    write_bytes(path, data)


@contextmanager
def read_model(path: PathLike, data: bytes, kind: str, newest: int) -> Iterator[Stored]:
    """Parse a model file. If the block fails to use the result, the file is reported as damaged.

    Args:
        path: What errors call the file.
        data: Its content.
        kind: The kind of model that it has to hold.
        newest: The highest version that the caller understands.
    """
    try:
        tensors = safetensors.numpy.load(data)
        header_length = int.from_bytes(data[:_LENGTH_BYTES], "little")
        header = json.loads(data[_LENGTH_BYTES : _LENGTH_BYTES + header_length])
        description = json.loads(header["__metadata__"]["collage"])
        if description["kind"] != kind:
            raise CollageError(f"{path} holds a {description['kind']} model, not a {kind} model")
        if description["version"] > newest:
            raise CollageError(f"{path} was written by a newer release; upgrade neural-collages")
        if not _is_finite(tensors):
            raise CollageError(f"{path} holds weights that are not finite")
        yield Stored(description["version"], description["config"], tensors)
    except (SafetensorError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise CollageError(f"{path} is damaged, or is not a {kind} model file") from error
