"""Building the torch networks, and converting them to and from a model file."""

from dataclasses import asdict

import torch
from torch import Tensor, nn

from collage.codec.model.architecture import Architecture
from collage.codec.model.model_file import VERSION, ModelFile, Tensors, part_of
from collage.codec.network.magnifier import Magnifier
from collage.codec.network.model import CodecModel
from collage.support.devices import own_random_numbers
from collage.support.files import PathLike
from collage.support.weights import save_model


def build(architecture: Architecture) -> tuple[CodecModel, Magnifier | None]:
    """An untrained model, and its magnifier if the architecture has one."""
    return CodecModel(architecture), _build_magnifier(architecture)


def save(
    path: PathLike, architecture: Architecture, model: CodecModel, magnifier: Magnifier | None
) -> None:
    """Write a model file, which holds only the tensors that coding needs.

    Weights and biases are stored as float16, which halves the file. Patches, tables and the
    post-filter's `peaks` keep their types.

    Args:
        path: Where to write.
        architecture: What the networks were built from.
        model: The model, after `freeze`.
        magnifier: Its magnifier, if the architecture has one.
    """
    state = dict(model.state_dict())
    if magnifier is not None:
        state |= magnifier.state_dict(prefix="magnifier.")
    tensors: dict[str, Tensor] = {}
    for name in architecture.shapes():
        is_parameter = name.endswith(("weight", "bias"))
        tensors[name] = state[name].half() if is_parameter else state[name]
    save_model(path, "codec", asdict(architecture), tensors, VERSION)


def load(file: ModelFile) -> tuple[CodecModel, Magnifier | None]:
    """The networks of a model file: on the CPU, in evaluation mode, and without gradients."""
    build_network = file.build_network or CodecModel
    with own_random_numbers():
        model = build_network(file.architecture)
        magnifier = _build_magnifier(file.architecture)
    assert isinstance(model, CodecModel)
    _load_tensors(model, file.tensors)
    if magnifier is not None:
        _load_tensors(magnifier, part_of(file.tensors, "magnifier"))
    return model, magnifier


def _build_magnifier(architecture: Architecture) -> Magnifier | None:
    if architecture.magnifier_width == 0:
        return None
    return Magnifier(architecture.magnifier_width, architecture.self_reference)


def _load_tensors(module: nn.Module, arrays: Tensors) -> None:
    state = {name: torch.tensor(array) for name, array in arrays.items()}
    # Not strict, as the file lacks the parameters from which its patches and tables were computed.
    module.float().load_state_dict(state, strict=False)
    module.eval().requires_grad_(False)
