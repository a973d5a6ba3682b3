"""Between the torch network and a model file, which holds only what coding needs."""

from dataclasses import asdict

import torch
from torch import nn

from collage.codec.model.model_file import VERSION, Architecture, ModelFile, part_of
from collage.codec.network.magnifier import Magnifier
from collage.codec.network.model import CodecModel
from collage.support.devices import own_random_numbers
from collage.support.files import PathLike
from collage.support.weights import save_model


def build(architecture: Architecture) -> tuple[CodecModel, Magnifier | None]:
    model, width = CodecModel(architecture), architecture.magnifier_width
    return model, Magnifier(width, architecture.self_reference) if width else None


def save(
    path: PathLike, architecture: Architecture, model: CodecModel, magnifier: Magnifier | None
) -> None:
    """Weights are stored as float16, which halves the file; patches and tables keep their types."""
    state = {
        **model.state_dict(),
        **(magnifier.state_dict(prefix="magnifier.") if magnifier else {}),
    }
    names = [name for name, _ in architecture.shapes()]
    tensors = {
        name: state[name].half() if name.endswith(("weight", "bias")) else state[name]
        for name in names
    }
    config = {key: value for key, value in asdict(architecture).items() if key != "version"}
    save_model(path, "codec", config, tensors, VERSION)


def load(file: ModelFile) -> tuple[CodecModel, Magnifier | None]:
    """On the CPU, frozen and in evaluation mode."""
    with own_random_numbers():
        model, magnifier = build(file.architecture)
    for module, arrays in ((model, file.tensors), (magnifier, part_of(file.tensors, "magnifier"))):
        if isinstance(module, nn.Module):
            module.float().load_state_dict(
                {name: torch.tensor(array) for name, array in arrays.items()}, strict=False
            )
            module.eval().requires_grad_(False)
    return model, magnifier
