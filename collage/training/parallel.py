"""Several processes that share one batch."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
import torch.distributed as distributed
from torch import Tensor

from collage.support.errors import CollageError


def rank() -> int:
    return distributed.get_rank() if distributed.is_initialized() else 0


def processes() -> int:
    return distributed.get_world_size() if distributed.is_initialized() else 1


def has_bfloat16(device: torch.device) -> bool:
    """In hardware. Where it is emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def backend_cause(error: BaseException) -> str:
    """A backend's message in one line, without its places in the source and its advice."""
    text = str(error).partition("Exception raised from")[0]
    text = re.sub(
        r"\[[^]]*\.(?:cc|cpp|h):\d+\]|\S+\.(?:cc|cpp|h):\d+,?|This is typically caused.*", "", text
    )
    return " ".join(text.split())[:400]


@contextmanager
def minding_peers(
    what: str = "the processes of this training cannot go on together",
) -> Iterator[None]:
    """Put a short error, which still gives the cause, in the place of the backend's."""
    try:
        yield
    except RuntimeError as error:
        if isinstance(error, distributed.DistError) or re.search(
            "gloo|nccl", str(error), re.IGNORECASE
        ):
            raise CollageError(f"{what}: {backend_cause(error)}") from error
        raise


@contextmanager
def joined(device: torch.device) -> Iterator[None]:
    """Be one of the processes that torchrun started."""
    if device.type == "cuda":
        torch.cuda.set_device(device)
    backend = "nccl" if device.type == "cuda" and distributed.is_nccl_available() else "gloo"
    with minding_peers(f"{backend} could not connect the processes of this training"):
        distributed.init_process_group(backend)
        mean_of_all(torch.zeros((), device=device))  # NCCL connects only on first use
    with minding_peers(), warnings.catch_warnings():
        # Of depthwise convolutions, whose strides differ only along an axis of length 1.
        warnings.filterwarnings("ignore", "Grad strides do not match")
        yield
        distributed.barrier()  # on every node, the stage ends only once its outputs are written
    distributed.destroy_process_group()


def from_first(data: bytes, device: torch.device) -> bytes:
    """The first process's bytes, in every process."""
    if processes() == 1:
        return data
    length = torch.tensor([len(data)], device=device)
    distributed.broadcast(length, 0)
    if not length:
        return b""
    buffer = torch.frombuffer(bytearray(int(length) if rank() else data), dtype=torch.uint8).to(
        device
    )
    distributed.broadcast(buffer, 0)
    return buffer.cpu().numpy().tobytes()


def mean_of_all(values: Tensor) -> Tensor:
    """Over the processes."""
    if processes() > 1:
        distributed.all_reduce(values := values / processes())
    return values


class Share:
    """This process's rows of a batch of `count`.

    All processes draw the whole batch from the same seed and work on their own rows, so that any number of them
    makes the update that one would. With more processes than rows, several take the same row.
    """

    def __init__(self, count: int) -> None:
        first, step = rank() % count, processes()
        self.count, self.rows = count, slice(first, None, step)
        # Makes the mean over the processes of their own means the mean over the batch.
        self.weight = (
            len(range(first, count, step)) * step / (count * len(range(first, step, count)))
        )

    def __call__(self, batch: Tensor) -> Tensor:
        return batch[self.rows]

    def randn(self, shape: Sequence[int], *, device: torch.device) -> Tensor:
        """As `torch.randn`, for a shape whose first axis is this process's rows."""
        return self(torch.randn(self.count, *shape[1:], device=device))
