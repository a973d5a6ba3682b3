"""Picking a device, and using a GPU without waiting for it or starting one that is not wanted."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from collage.support.errors import CollageError


def pick_device(name: str = "auto") -> torch.device:
    """Under torchrun, each process on a node takes the GPU of its own number."""
    local = os.environ.get("LOCAL_RANK")
    # torch.distributed has no backend for MPS.
    available: dict[str, Callable[[], bool]] = {
        "cuda": torch.cuda.is_available,
        "mps": lambda: torch.backends.mps.is_available() and not local,
        "cpu": lambda: True,
    }
    if name == "auto":
        name = next(kind for kind, is_there in available.items() if is_there())
    if name == "cuda" and local:
        name = f"cuda:{local}"
    kind, _, number = name.partition(":")
    if not available.get(kind, bool)() or (number and int(number) >= torch.cuda.device_count()):
        raise CollageError(f"device: {name} is not available on this machine")
    return torch.device(name)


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
