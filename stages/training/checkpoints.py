"""Name a checkpoint after everything that decides its contents.

A training then finds its own checkpoint again after an interruption, and never resumes from one
that was made with other params, code or data.
"""

import hashlib
import json
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import torch

from collage.support.errors import CollageError
from collage.training.parallel import from_first, mean_of_all, processes
from stages import STARTED
from stages.runner import Job
from stages.support import paths
from stages.support.dependencies import running_code

HASH_DIGITS = 16  # in a checkpoint's file name


def checkpoint_path(job: Job, name: str, data: Sequence[np.ndarray], device: torch.device) -> Path:
    """Return the path of a training's checkpoint.

    It is not among the stage's outputs, because DVC deletes those before the stage starts.

    Args:
        job: The running stage.
        name: The name of the training, which starts the file name.
        data: The training data.
        device: The device through which the processes of a distributed training communicate.

    Raises:
        CollageError: If the processes of a distributed training do not have the same inputs.
    """
    fingerprint = _fingerprint(job, data)
    if not _is_same_in_all_processes(fingerprint, device):
        raise CollageError(
            "the nodes of this training differ in their params, code, data or version of torch"
        )
    file_name = f"{name}-{fingerprint.hex()[:HASH_DIGITS]}.safetensors"
    return paths.real_project() / paths.CHECKPOINTS / file_name


@cache
def code_hash() -> bytes:
    """Hash the running script and the code that its result depends on.

    Raises:
        CollageError: If one of the files has been edited since this process started. The process
            might then run the old code, and save a checkpoint under the new code's name.
    """
    files = running_code()
    code = b"".join(file.read_bytes() for file in files)
    for file in files:
        # A time in the future comes from a wrong clock, not from an edit.
        if STARTED < file.stat().st_mtime <= time.time():
            raise CollageError(f"{file.name} changed while the stage was starting; run it again")
    return hashlib.sha256(code).digest()


def _fingerprint(job: Job, data: Sequence[np.ndarray]) -> bytes:
    layouts = [(array.shape, array.dtype.str) for array in data]
    settings = [job.arguments, job.params, layouts, processes(), torch.__version__]
    digest = hashlib.sha256(json.dumps(settings).encode())
    digest.update(code_hash())
    for array in data:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def _is_same_in_all_processes(value: bytes, device: torch.device) -> bool:
    """Return whether all processes of a training pass the same value.

    Every process gets the same answer, so that either all of them stop or none does.
    """
    differs_here = from_first(value, device) != value
    fraction_differing = mean_of_all(torch.tensor(float(differs_here), device=device))
    return fraction_differing.item() == 0
