"""Using a GPU without waiting for it, and without starting one that is not wanted."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor


def upload(tensor: Tensor, device: torch.device) -> Tensor:
    """As `tensor.to(device)`, which would wait for all the work that the device has queued."""
    if device.type == "cuda" and tensor.is_cpu:
        tensor = tensor.pin_memory()
    # MPS reads the source later without keeping it alive.
    return tensor.to(device, non_blocking=device.type not in ("cpu", "mps"))


@contextmanager
def own_random_numbers(device: torch.device | None = None) -> Iterator[None]:
    """Leave the generators of the CPU and of `device` as they were. A plain `fork_rng()` would start CUDA."""
    with torch.random.fork_rng(devices=[device] if device and device.type == "cuda" else []):
        yield
