"""Saving torch modules to model files, and loading them again."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from collage.support.devices import own_random_numbers
from collage.support.files import PathLike, read_bytes
from collage.support.model_files import Stored, read_model, write_model

VERSION = 1
Model = TypeVar("Model", bound=nn.Module)


def save_model(
    path: PathLike,
    kind: str,
    config: Mapping[str, Any],
    tensors: Mapping[str, Tensor],
    version: int = VERSION,
) -> None:
    """Write a module's tensors to a model file, with the `config` that rebuilds the module."""
    arrays = {name: tensor.detach().cpu().contiguous().numpy() for name, tensor in tensors.items()}
    write_model(path, kind, Stored(version, config, arrays))


def load_model(path: PathLike, kind: str, build: Callable[..., Model]) -> Model:
    """Rebuild a stored model as `build(**config)`, on the CPU, frozen and in evaluation mode."""
    with read_model(path, read_bytes(path), kind, VERSION) as stored:
        with own_random_numbers():
            model = build(**stored.config)
        model.load_state_dict({name: torch.tensor(array) for name, array in stored.tensors.items()})
    return model.eval().requires_grad_(False)
