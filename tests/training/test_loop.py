import pytest
import torch
from torch import nn

from collage.training import Run, Schedule, Share, train
from collage.training.loop import _may_use_bfloat16
from collage.training.muon import orthogonalise
from collage.training.state import State
from tests.helpers.regression import TRUE_WEIGHT, regression


@pytest.mark.parametrize("optimizer", ["adamw", "muon"])
def test_training_finds_a_known_solution_and_reports_its_curve(optimizer):
    model, objective = regression()
    losses = {}

    def report(step, means):
        losses[step] = means["loss"]

    train(model, objective, Schedule(400, 16, 0.1, optimizer), Run(report=report))
    torch.testing.assert_close(model.weight, TRUE_WEIGHT, atol=0.02, rtol=0)
    assert losses[400] < losses[4] / 1000


def all_values(state):
    """The weights, their averages and the optimisers' moments, as one vector."""
    tensors = [*state.weights, *state.average]
    for optimizer in state.optimizers:
        for entries in optimizer.state.values():
            tensors.extend(entries.values())
    return torch.cat([tensor.detach().flatten() for tensor in tensors])


@pytest.mark.parametrize("optimizer", ["adamw", "muon"])
def test_a_skipped_step_changes_nothing(optimizer):
    model, objective = regression()
    state = State(model, Schedule(9, 16, 0.1, optimizer, weight_decay=0.1, ema=0.9))
    assert state.optimise(objective(0, Share(16))["loss"], 1) == 1
    before = all_values(state)
    assert state.optimise(objective(1, Share(16))["loss"] * torch.nan, 2) == 0
    assert torch.equal(all_values(state), before)


def test_the_moving_average_replaces_the_weights():
    model = nn.Linear(1, 1, bias=False)
    initial_weight = model.weight.item()

    def objective(step, share):
        return {"loss": model.weight.sum()}

    train(model, objective, Schedule(200, 1, 0.01, warmup=0, decay=0, ema=0.8), Run())
    # With a constant gradient, each of Adam's steps is the learning rate.
    # The average trails by ema / (1 − ema) = 4 steps.
    assert model.weight.item() == pytest.approx(initial_weight - (200 - 4) * 0.01, abs=1e-3)


def test_the_rate_rises_holds_and_falls():
    schedule = Schedule(100, 1, 1.0, warmup=0.1, decay=0.5)
    rates = [schedule.rate(step) for step in (0, 9, 50, 75, 99)]
    assert rates == pytest.approx([0.1, 1, 1, 0.5, 0.02])


def test_orthogonalising_approaches_the_polar_factor():
    matrix = torch.randn(1, 40, 12)
    left, _, right = torch.linalg.svd(matrix, full_matrices=False)
    polar_factor = (left @ right).flatten()
    assert torch.cosine_similarity(orthogonalise(matrix).flatten(), polar_factor, dim=0) > 0.97


@pytest.mark.parametrize(("steps", "expected"), [(20, [4, 8, 12, 16, 20]), (3, [1, 2, 3])])
def test_validation_is_spread_evenly_and_changes_no_weight(steps, expected):
    seen = []

    def validate(step, model):
        assert not model.training
        torch.rand(3)
        seen.append(step)

    weights = []
    for run in (Run(), Run(validate=validate)):
        model, objective = regression()
        train(model, objective, Schedule(steps, 4, 0.1), run)
        weights.append(model.weight)
    assert seen == expected
    assert torch.equal(*weights)


@pytest.mark.parametrize(("precision", "expected"), [("bfloat16", True), ("float32", False)])
def test_the_precision_decides_whether_a_gpu_uses_bfloat16(monkeypatch, precision, expected):
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda **_: True)
    assert _may_use_bfloat16(Run(device=torch.device("cuda"), precision=precision)) == expected
