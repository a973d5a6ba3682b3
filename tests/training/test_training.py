import pytest
import torch
from torch import nn

from collage import CollageError
from collage.support.weights import save_model
from collage.training import Run, Schedule, Share, pick_device, train
from collage.training.monitor import Monitor
from collage.training.muon import orthogonalise
from collage.training.parallel import minding_peers
from collage.training.state import State
from tests.helpers.trainers import TRAINERS

TRUTH = torch.tensor([[1.0, -2.0, 0.5], [0.0, 1.0, 3.0]])


def regression(spoil=lambda step, loss: loss):
    torch.manual_seed(1)
    model = nn.Linear(3, 2)

    def objective(step, share):
        inputs = share(torch.randn(share.count, 3))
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
    monkeypatch.setattr("collage.training.loop.CHECKPOINT_SECONDS", (0, 0))
    schedule, run, steps = (
        Schedule(20, 16, 0.05, optimizer, ema=0.9),
        Run(checkpoint=tmp_path / "state"),
        [],
    )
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


@pytest.mark.parametrize("optimizer", ["adamw", "muon"])
def test_a_skipped_step_changes_nothing(optimizer):
    model, objective = regression()
    state = State(model, Schedule(9, 16, 0.1, optimizer, weight_decay=0.1, ema=0.9), Run())

    def everything():
        moments = [
            value
            for one in state.optimizers
            for entry in one.state.values()
            for value in entry.values()
        ]
        return torch.cat(
            [value.detach().flatten() for value in (*state.weights, *state.average, *moments)]
        )

    assert state.descend(objective(0, Share(16))["loss"], 1) == 1
    before = everything()
    assert state.descend(objective(1, Share(16))["loss"] * torch.nan, 2) == 0
    assert torch.equal(everything(), before)


def test_losses_that_are_read_late_give_the_same_curve_and_the_same_verdict():
    def read(every, losses):
        curve, state = [], State(nn.Linear(1, 1), Schedule(len(losses), 1, 0.1), Run())
        monitor = Monitor(state, Run(report=lambda *point: curve.append(point)))
        for state.step, loss in enumerate(losses, 1):
            monitor.add({"loss": loss}, loss.isfinite())
            if state.step % every == 0:
                monitor.read()
        return curve

    losses = torch.rand(300) + 1
    assert read(50, losses) == read(1, losses) and len(read(50, losses)) == 100
    with pytest.raises(CollageError, match="diverged at step 170"):
        read(50, losses.masked_fill(torch.arange(300) >= 120, torch.nan))


def test_a_backends_error_keeps_its_cause():
    said = "NCCL error in: /pytorch/torch/csrc/NCCLUtils.cpp:77, invalid usage\nLast error:\nDuplicate GPU detected"
    with (
        pytest.raises(
            CollageError, match=r"^no start: NCCL error in: invalid usage .* GPU detected$"
        ),
        minding_peers("no start"),
    ):
        raise torch.distributed.DistBackendError(
            f"{said}\nException raised from create at frame #0"
        )


def test_steps_that_are_not_finite_are_skipped_until_there_is_nothing_else():
    model, objective = regression(lambda step, loss: loss * torch.nan if step % 3 == 0 else loss)
    train(model, objective, Schedule(400, 16, 0.1), Run())
    torch.testing.assert_close(model.weight, TRUTH, atol=0.02, rtol=0)
    with pytest.raises(CollageError, match="diverged"):
        train(*regression(lambda step, loss: loss * torch.nan), Schedule(100, 16, 0.1), Run())


def test_the_running_average_replaces_the_weights():
    model, seen = nn.Linear(1, 1, bias=False), []

    def objective(step, share):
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
    assert (
        torch.cosine_similarity(orthogonalise(matrix).flatten(), (left @ right).flatten(), 0) > 0.97
    )


def test_a_missing_device_is_named(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert pick_device().type == "mps"
    with pytest.raises(CollageError, match="cuda:1 is not available"):
        pick_device("cuda:1")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda step, loss: loss * torch.nan if step >= 15 else loss,
        lambda step, loss: loss * 1e9 if step >= 15 else loss,
    ],
    ids=["nan", "explosion"],
)
def test_a_run_that_ends_badly_is_no_result(spoil):
    with pytest.raises(CollageError, match="diverged at step 20"):
        train(*regression(spoil), Schedule(20, 16, 0.01), Run())


def test_weights_that_overflow_are_never_saved(tmp_path):
    with pytest.raises(CollageError, match="diverged"):
        train(
            *regression(),
            Schedule(1, 16, 1e38, weight_decay=1e3),
            Run(checkpoint=tmp_path / "state"),
        )
    with pytest.raises(CollageError, match="not finite"):
        save_model(tmp_path / "model", "vae", {}, {"weight": torch.tensor([1e6]).half()})
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1e3, 1e12, 1e30])
@pytest.mark.parametrize("name", TRAINERS)
def test_every_trainer_stops_with_a_message_or_stays_finite(name, rate):
    try:
        weights = TRAINERS[name](Schedule(6, 2, rate), Run())
    except CollageError as error:
        assert "diverged" in str(error)
    else:
        assert rate < 1e30 and weights.isfinite().all()


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_every_trainer_resumes_to_the_same_weights(name, tmp_path, monkeypatch):
    monkeypatch.setattr("collage.training.loop.CHECKPOINT_SECONDS", (0, 0))
    schedule, steps = Schedule(4, 2, 1e-3, "muon", ema=0.5), []

    def interrupt(step, means):
        if step == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        TRAINERS[name](schedule, Run(checkpoint=tmp_path / "state", report=interrupt))
    resumed = TRAINERS[name](
        schedule, Run(checkpoint=tmp_path / "state", report=lambda step, _: steps.append(step))
    )
    assert steps == [3, 4]
    assert torch.equal(resumed, TRAINERS[name](schedule, Run()))


def test_under_torchrun_each_process_takes_its_own_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setenv("LOCAL_RANK", "1")
    assert pick_device() == pick_device("cuda") == torch.device("cuda:1")
    monkeypatch.setenv("LOCAL_RANK", "2")
    with pytest.raises(CollageError, match="cuda:2 is not available"):
        pick_device()
