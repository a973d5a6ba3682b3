"""Data-parallel training: several processes that share each batch.

Outside a `torch.distributed` group, everything here acts as if in a group of one process.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
import torch.distributed as distributed
from torch import Tensor

from collage.support.errors import CollageError

MAX_CAUSE_LENGTH = 400
_BACKEND_NOISE = re.compile(
    r"\[[^]]*\.(?:cc|cpp|h):\d+\]"  # a source location in brackets
    r"|\S+\.(?:cc|cpp|h):\d+,?"  # a bare source location
    r"|This is typically caused.*"  # general advice
)


def rank() -> int:
    """Return the number of this process, counted from 0."""
    return distributed.get_rank() if distributed.is_initialized() else 0


def processes() -> int:
    """Return the number of processes."""
    return distributed.get_world_size() if distributed.is_initialized() else 1


class Share:
    """This process's rows of a batch.

    All processes draw the whole batch from the same seed, and each works on its own rows. So any
    number of processes makes the same update as one would. If there are more processes than rows,
    several take the same row.

    Attributes:
        count: The number of rows in the whole batch.
        rows: Selects this process's rows.
        weight: The factor for a mean over this process's rows. With it, the average over the
            processes is the mean over the batch, even if the rows are not divided evenly.
    """

    def __init__(self, count: int) -> None:
        first_row = rank() % count
        self.count = count
        self.rows = slice(first_row, None, processes())
        # With more rows than processes, only the first of these counts can exceed 1. With more
        # processes than rows, only the second can.
        own_rows = len(range(first_row, count, processes()))
        processes_with_these_rows = len(range(first_row, processes(), count))
        self.weight = own_rows * processes() / (count * processes_with_these_rows)

    def __call__(self, batch: Tensor) -> Tensor:
        """Return this process's rows of a tensor of shape (count, ...)."""
        return batch[self.rows]

    def randn(self, shape: Sequence[int], *, device: torch.device) -> Tensor:
        """Draw normal noise for the whole batch, and return this process's rows.

        Args:
            shape: The shape of the result, whose first axis is this process's rows.
            device: The device to draw on.
        """
        return self(torch.randn(self.count, *shape[1:], device=device))


@contextmanager
def joined(device: torch.device) -> Iterator[None]:
    """Join the group of processes that torchrun started, for the duration of the block.

    Args:
        device: This process's device, which decides the backend.

    Raises:
        CollageError: If the processes cannot connect, or lose their connection.
    """
    if device.type == "cuda":
        torch.cuda.set_device(device)
    backend = "nccl" if device.type == "cuda" and distributed.is_nccl_available() else "gloo"
    with short_backend_errors(f"{backend} could not connect the processes of this training"):
        distributed.init_process_group(backend)
        mean_of_all(torch.zeros((), device=device))  # NCCL connects only on first use.
    with short_backend_errors(), warnings.catch_warnings():
        # Depthwise convolutions cause this warning. It is harmless, since the strides differ only
        # on an axis of length 1.
        warnings.filterwarnings("ignore", "Grad strides do not match")
        yield
        # No node may end the stage before its outputs are written.
        distributed.barrier()
    distributed.destroy_process_group()


def from_first(data: bytes, device: torch.device) -> bytes:
    """Return the first process's `data` in every process. Every process must call this."""
    if processes() == 1:
        return data
    length = torch.tensor([len(data)], device=device)
    distributed.broadcast(length, src=0)
    if length == 0:
        return b""
    content = bytearray(data) if rank() == 0 else bytearray(int(length))
    buffer = torch.frombuffer(content, dtype=torch.uint8).to(device)
    distributed.broadcast(buffer, src=0)
    return buffer.cpu().numpy().tobytes()


def mean_of_all(values: Tensor) -> Tensor:
    """Return the mean of a tensor over all processes. Every process must call this."""
    if processes() == 1:
        return values
    mean = values / processes()
    distributed.all_reduce(mean)
    return mean


@contextmanager
def short_backend_errors(
    summary: str = "the processes of this training cannot go on together",
) -> Iterator[None]:
    """Turn a long error from Gloo or NCCL into a `CollageError` with `summary` and the cause."""
    try:
        yield
    except RuntimeError as error:
        names_backend = re.search("gloo|nccl", str(error), re.IGNORECASE)
        if isinstance(error, distributed.DistError) or names_backend:
            raise CollageError(f"{summary}: {backend_cause(error)}") from error
        raise


def backend_cause(error: BaseException) -> str:
    """Return a backend's message as one line, without its stack, source locations and advice."""
    message, _, _ = str(error).partition("Exception raised from")
    words = _BACKEND_NOISE.sub("", message).split()
    return " ".join(words)[:MAX_CAUSE_LENGTH]
