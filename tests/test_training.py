import sys

import pytest
import torch
import torch.distributed as distributed
from torch import nn

from collage import CollageError, training
from collage.muon import orthogonalise
from collage.training import Run, Schedule, pick_device, train

TRUTH = torch.tensor([[1.0, -2.0, 0.5], [0.0, 1.0, 3.0]])


def regression(spoil=lambda step, loss: loss):
    torch.manual_seed(1)
    model = nn.Linear(3, 2)

    def objective(step):
        inputs = torch.randn(16, 3)
        return {"loss": spoil(step, (model(inputs) - inputs @ TRUTH.T).square().mean())}

    return model, objective


@pytest.mark.parametrize("optimizer", ["adamw", "muon"])
def test_it_finds_a_known_solution_and_reports_the_way(optimizer):
    (model, objective), curve = regression(), {}
    train(
        model,
        objective,
        Schedule(400, 16, 0.1, optimizer),
        Run(report=lambda step, means: curve.update({step: means["loss"]})),
    )
    torch.testing.assert_close(model.weight, TRUTH, atol=0.02, rtol=0)
    assert curve[400] < curve[4] / 1000


@pytest.mark.parametrize("optimizer", ["adamw", "muon"])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch, optimizer):
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0)
    schedule, run, steps = Schedule(20, 16, 0.05, optimizer, ema=0.9), Run(checkpoint=tmp_path / "state"), []
    unbroken, objective = regression()
    train(unbroken, objective, schedule, Run())

    def interrupt(step, loss):
        if step == 12:
            raise KeyboardInterrupt
        return loss

    with pytest.raises(KeyboardInterrupt):
        train(*regression(interrupt), schedule, run)
    resumed, objective = regression(lambda step, loss: steps.append(step) or loss)
    train(resumed, objective, schedule, run)
    assert steps == list(range(12, 20))
    assert torch.equal(resumed.weight, unbroken.weight)


def test_a_damaged_checkpoint_is_named(tmp_path):
    (tmp_path / "state").write_bytes(b"nonsense")
    with pytest.raises(CollageError, match="state is damaged"):
        train(*regression(), Schedule(2, 16, 0.1), Run(checkpoint=tmp_path / "state"))


def test_steps_that_are_not_finite_are_skipped_until_there_is_nothing_else():
    model, objective = regression(lambda step, loss: loss * torch.nan if step % 3 == 0 else loss)
    train(model, objective, Schedule(400, 16, 0.1), Run())
    torch.testing.assert_close(model.weight, TRUTH, atol=0.02, rtol=0)
    with pytest.raises(CollageError, match="diverged"):
        train(*regression(lambda step, loss: loss * torch.nan), Schedule(100, 16, 0.1), Run())


def test_the_running_average_replaces_the_weights():
    model, seen = nn.Linear(1, 1, bias=False), []

    def objective(step):
        seen.append(model.weight.item())
        return {"loss": model.weight.sum()}

    # A constant gradient makes Adam walk down by the learning rate, and the average trails by ema / (1 − ema) steps.
    train(model, objective, Schedule(200, 1, 0.01, warmup=0, decay=0, ema=0.8), Run())
    assert model.weight.item() == pytest.approx(seen[0] - 2 + 0.04, abs=1e-3)


def test_the_rate_rises_holds_and_falls():
    rates = [Schedule(100, 1, 1.0, warmup=0.1, decay=0.5).rate(step) for step in (0, 9, 50, 75, 99)]
    assert rates == pytest.approx([0.1, 1, 1, 0.5, 0.02])


def test_orthogonalising_approaches_the_polar_factor():
    matrix = torch.randn(1, 40, 12)
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    assert torch.cosine_similarity(orthogonalise(matrix).flatten(), (left @ right).flatten(), 0) > 0.97


def test_a_missing_device_is_named(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert pick_device().type == "mps"
    with pytest.raises(CollageError, match="cuda:1 is not available"):
        pick_device("cuda:1")


def worker(rank, folder):
    distributed.init_process_group("gloo", init_method=(folder / "store").as_uri(), rank=rank, world_size=2)
    model, objective = regression()
    train(model, objective, Schedule(5, 16, 0.1), Run())
    (folder / str(rank)).write_text(str(model.weight.tolist()))
    distributed.destroy_process_group()


def test_processes_share_their_gradients_but_not_their_batches(tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    torch.multiprocessing.spawn(worker, (tmp_path,), nprocs=2)
    alone, objective = regression()
    train(alone, objective, Schedule(5, 16, 0.1), Run())
    assert (tmp_path / "0").read_text() == (tmp_path / "1").read_text() != str(alone.weight.tolist())
