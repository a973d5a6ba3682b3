"""Two processes on loopback against one on the joint batch."""

import os
import subprocess
import sys
from unittest import mock

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from safetensors.torch import load_file, save_file

from collage.training import Run, Schedule, Share, parallel
from collage.training.state import State
from tests.helpers import ROOT
from tests.helpers.trainers import TRAINERS

SCHEDULE = Schedule(3, 5, 1e-3)  # five rows do not split evenly


def observe(name, run):
    """The trainer's result, and the gradient of each step as it is before clipping."""
    gradients, clip = [], torch.nn.utils.clip_grad_norm_

    def watched(weights, limit):
        gradients.append(
            torch.cat([weight.grad.flatten() for weight in weights if weight.grad is not None])
        )
        return clip(weights, limit)

    with mock.patch("torch.nn.utils.clip_grad_norm_", watched):
        return {
            "result": TRAINERS[name](SCHEDULE, run).detach(),
            "gradients": torch.stack(gradients),
        }


def work(folder):
    """What each process does under torchrun. Each has a disk of its own, as on separate nodes."""
    with parallel.joined(torch.device("cpu")):
        own = f"{folder}/{parallel.rank()}"
        os.mkdir(own)  # noqa: PTH102
        for name in TRAINERS:
            losses = []
            run = Run(
                checkpoint=ROOT / f"{own}/{name}.state",
                report=lambda _, means, to=losses: to.append(means["loss"]),
            )
            seen = observe(name, run) | {"losses": torch.tensor(losses)}
            with mock.patch.object(
                State, "descend", side_effect=AssertionError("it should have resumed")
            ):
                seen["resumed"] = TRAINERS[name](SCHEDULE, run).detach()
            save_file(seen, f"{folder}/{name}-{parallel.rank()}")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    meeting = [
        "--rdzv-backend=c10d",
        "--rdzv-endpoint=127.0.0.1:0",
        "--local-addr=127.0.0.1",
        "--nproc-per-node=2",
    ]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    command = [sys.executable, "-m", "torch.distributed.run", *meeting, "-m", __name__, folder]
    subprocess.run(command, cwd=ROOT, env=environment, check=True, timeout=600)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_the_update_is_that_of_one_process(folder, name):
    losses = []
    alone = observe(name, Run(report=lambda _, means: losses.append(means["loss"])))
    first, second = (load_file(folder / f"{name}-{rank}") for rank in range(2))
    assert torch.equal(first["result"], second["result"])
    assert (
        (first["gradients"] - alone["gradients"]).norm(dim=1)
        < 1e-3 * alone["gradients"].norm(dim=1)
    ).all()
    assert (first["result"] - alone["result"]).abs().mean() < 1e-3 * SCHEDULE.learning_rate
    assert first["losses"].tolist() == pytest.approx(losses, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_only_the_first_process_reports_and_saves_yet_both_resume(folder, name):
    first, second = (load_file(folder / f"{name}-{rank}") for rank in range(2))
    assert (len(first["losses"]), len(second["losses"])) == (3, 0)
    assert ((folder / f"0/{name}.state").exists(), list((folder / "1").iterdir())) == (True, [])
    assert torch.equal(second["resumed"], first["result"])


@given(st.integers(1, 20), st.integers(1, 9))
def test_the_shares_means_make_the_batchs_mean(count, processes):
    batch, means = torch.randn(count, dtype=torch.float64), []
    for rank in range(processes):
        with mock.patch.multiple(
            parallel, rank=lambda rank=rank: rank, processes=lambda: processes
        ):
            share = Share(count)
        assert len(share(batch)) <= -(-count // processes)
        means.append(share.weight * share(batch).mean().item())
    assert sum(means) / processes == pytest.approx(batch.mean().item())


if __name__ == "__main__":
    work(sys.argv[1])
