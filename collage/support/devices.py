"""Choosing a torch device, copying tensors to it, and preserving its random state."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from collage.support.errors import CollageError


def pick_device(name: str = "auto") -> torch.device:
    """Return the device of this name. Under torchrun, each process takes the GPU of its own rank.

    Args:
        name: "cpu", "mps", "cuda" or "cuda:N", or "auto" for the fastest that is available.

    Raises:
        CollageError: If the machine has no such device.
    """
    local_rank = os.environ.get("LOCAL_RANK")
    if name == "auto":
        name = next(kind for kind in ("cuda", "mps", "cpu") if _is_available(kind))
    if name == "cuda" and local_rank:
        name = f"cuda:{local_rank}"
    kind, _, number = name.partition(":")
    if not _is_available(kind) or (number and int(number) >= torch.cuda.device_count()):
        raise CollageError(f"device: {name} is not available on this machine")
    return torch.device(name)


def _is_available(kind: str) -> bool:
    if kind == "cuda":
        return torch.cuda.is_available()
    if kind == "mps":
        # torch.distributed has no backend for MPS.
        return torch.backends.mps.is_available() and not os.environ.get("LOCAL_RANK")
    return kind == "cpu"


def upload(tensor: Tensor, device: torch.device) -> Tensor:
    """Copy a tensor to a device without waiting for the work that the device has queued."""
    if device.type == "cuda" and tensor.is_cpu:
        tensor = tensor.pin_memory()
    # A copy to MPS has to block, since MPS would read the source later without keeping it alive.
    non_blocking = device.type not in ("cpu", "mps")
    return tensor.to(device, non_blocking=non_blocking)


@contextmanager
def own_random_numbers(device: torch.device | None = None) -> Iterator[None]:
    """Restore the random generators of the CPU and of `device` when the block ends."""
    # A plain `fork_rng()` would start CUDA.
    gpus = [device] if device and device.type == "cuda" else []
    with torch.random.fork_rng(devices=gpus):
        yield
