"""Working under `torch.compile`, `torch.export` and the transforms of `torch.func`."""

import torch
from torch import Tensor

from collage.support.devices import upload


def is_traced() -> bool:
    """Return whether torch is tracing or transforming the code, which then cannot read values."""
    # torch has no public test for `vmap` and `grad`. This is the one that `autograd.Function` uses.
    return torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active()


def upload_table(table: Tensor, device: torch.device) -> Tensor:
    """Move a table that was computed on the CPU to `device`, without waiting for the device."""
    if is_traced():
        return table.to(device)  # a traced tensor has no memory that `upload` could pin
    return upload(table, device)
