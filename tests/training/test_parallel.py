"""Two processes that meet on the loopback interface must train as one does on the whole batch."""

import math
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from safetensors.torch import load_file, save_file

from collage import CollageError
from collage.training import Run, Schedule, Share, parallel
from collage.training.state import State
from tests.helpers import ROOT
from tests.helpers.trainers import TRAINERS

SCHEDULE = Schedule(steps=3, batch_size=5, learning_rate=1e-3)  # Five rows do not split evenly.


def observe(name, checkpoint=None):
    """Run a trainer. Return its result, its reported losses, and its gradients before clipping."""
    losses = []
    gradients = []
    clip = torch.nn.utils.clip_grad_norm_

    def record_and_clip(weights, limit):
        parts = [weight.grad.flatten() for weight in weights if weight.grad is not None]
        gradients.append(torch.cat(parts))
        return clip(weights, limit)

    run = Run(checkpoint=checkpoint, report=lambda step, means: losses.append(means["loss"]))
    with mock.patch("torch.nn.utils.clip_grad_norm_", record_and_clip):
        result = TRAINERS[name](SCHEDULE, run).detach()
    return {"result": result, "losses": torch.tensor(losses), "gradients": torch.stack(gradients)}


def work(folder):
    """What each process does under torchrun. Each has its own folder, as on separate nodes."""
    with parallel.joined(torch.device("cpu")):
        own_folder = folder / str(parallel.rank())
        own_folder.mkdir()
        for name, trainer in TRAINERS.items():
            checkpoint = own_folder / f"{name}.state"
            seen = observe(name, checkpoint)
            failure = AssertionError("it should have resumed")
            with mock.patch.object(State, "optimise", side_effect=failure):
                seen["resumed"] = trainer(SCHEDULE, Run(checkpoint=checkpoint)).detach()
            save_file(seen, folder / f"{name}-{parallel.rank()}")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The folder in which two processes have done their `work`."""
    folder = tmp_path_factory.mktemp("ranks")
    torchrun = [
        *(sys.executable, "-m", "torch.distributed.run"),
        "--rdzv-backend=c10d",
        "--rdzv-endpoint=127.0.0.1:0",
        "--local-addr=127.0.0.1",
        "--nproc-per-node=2",
    ]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    command = [*torchrun, "-m", __name__, folder]
    subprocess.run(command, cwd=ROOT, env=environment, check=True, timeout=600)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_the_update_is_that_of_one_process(folder, name):
    alone = observe(name)
    first = load_file(folder / f"{name}-0")
    second = load_file(folder / f"{name}-1")
    assert torch.equal(first["result"], second["result"])
    gradient_errors = (first["gradients"] - alone["gradients"]).norm(dim=1)
    assert (gradient_errors < 1e-3 * alone["gradients"].norm(dim=1)).all()
    assert (first["result"] - alone["result"]).abs().mean() < 1e-3 * SCHEDULE.learning_rate
    assert first["losses"].tolist() == pytest.approx(alone["losses"].tolist(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_only_the_first_process_reports_and_saves_yet_both_resume(folder, name):
    first = load_file(folder / f"{name}-0")
    second = load_file(folder / f"{name}-1")
    assert len(first["losses"]) == SCHEDULE.steps
    assert len(second["losses"]) == 0
    assert (folder / "0" / f"{name}.state").exists()
    assert not list((folder / "1").iterdir())
    assert torch.equal(second["resumed"], first["result"])


@given(st.integers(1, 20), st.integers(1, 9))
def test_the_weighted_means_of_the_shares_average_to_the_batchs_mean(count, processes):
    batch = torch.randn(count, dtype=torch.float64)
    means = []
    for rank in range(processes):
        with (
            mock.patch.object(parallel, "rank", return_value=rank),
            mock.patch.object(parallel, "processes", return_value=processes),
        ):
            share = Share(count)
        assert len(share(batch)) <= math.ceil(count / processes)
        means.append(share.weight * share(batch).mean().item())
    assert sum(means) / processes == pytest.approx(batch.mean().item())


def test_a_backends_error_keeps_its_cause():
    message = (
        "NCCL error in: /pytorch/torch/csrc/NCCLUtils.cpp:77, invalid usage\n"
        "Last error:\n"
        "Duplicate GPU detected\n"
        "Exception raised from create at frame #0"
    )
    expected = r"^no start: NCCL error in: invalid usage .* GPU detected$"
    with pytest.raises(CollageError, match=expected), parallel.short_backend_errors("no start"):
        raise torch.distributed.DistBackendError(message)


if __name__ == "__main__":
    work(Path(sys.argv[1]))
