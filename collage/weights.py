"""Model files: safetensors, with the model's kind and constructor arguments in the metadata."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from collage.errors import CollageError
from collage.files import PathLike, read_bytes, write_bytes

VERSION = 1
Model = TypeVar("Model", bound=nn.Module)


def save_model(path: PathLike, kind: str, config: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> None:
    # One metadata key: safetensors writes several in a random order, which would change the file's hash.
    about = json.dumps({"version": VERSION, "kind": kind, "config": config}, sort_keys=True)
    stored = {name: tensor.detach().cpu().contiguous() for name, tensor in tensors.items()}
    if not all(tensor.isfinite().all() for tensor in stored.values()):
        raise CollageError(f"{path} was not written: its weights are not finite, as after a training that diverged")
    write_bytes(path, safetensors.torch.save(stored, metadata={"collage": about}))


def load_model(path: PathLike, kind: str, build: Callable[..., Model]) -> Model:
    """Rebuild the model in `path` as `build(**config)`, on the CPU, frozen and in evaluation mode."""
    data = read_bytes(path)
    try:
        tensors = safetensors.torch.load(data)
        header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
        about = json.loads(header["__metadata__"]["collage"])
        if about["version"] > VERSION:
            raise CollageError(f"{path} was written by a newer release; upgrade neural-collages")
        if about["kind"] != kind:
            raise CollageError(f"{path} holds a {about['kind']} model, not a {kind} model")
        with torch.random.fork_rng(devices=[]):
            model = build(**about["config"])
        model.load_state_dict(tensors)
    except (SafetensorError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise CollageError(f"{path} is damaged, or is not a {kind} model file") from error
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise CollageError(f"{path} holds weights that are not finite")
    return model.eval().requires_grad_(False)
