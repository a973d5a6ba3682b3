import pytest
import torch
from torch import nn

from collage import CollageError
from collage.support.weights import save_model
from collage.training import Run, Schedule, train
from collage.training.monitor import Monitor
from collage.training.state import State
from tests.helpers.regression import TRUE_WEIGHT, regression
from tests.helpers.trainers import TRAINERS


def reported_curve(losses, steps_between_reads):
    curve = []
    state = State(nn.Linear(1, 1), Schedule(len(losses), 1, 0.1))
    monitor = Monitor(state, Run(report=lambda *point: curve.append(point)))
    for loss in losses:
        state.step += 1
        monitor.add({"loss": loss}, loss.isfinite())
        if state.step % steps_between_reads == 0:
            monitor.read()
    return curve


def test_losses_that_are_read_late_give_the_same_curve_and_the_same_verdict():
    losses = torch.rand(300) + 1
    curve = reported_curve(losses, steps_between_reads=50)
    assert curve == reported_curve(losses, steps_between_reads=1)
    assert len(curve) == 100

    losses[120:] = torch.nan
    with pytest.raises(CollageError, match="diverged at step 170"):
        reported_curve(losses, steps_between_reads=50)


def test_occasional_steps_that_are_not_finite_are_skipped():
    model, objective = regression(lambda step, loss: loss * torch.nan if step % 3 == 0 else loss)
    train(model, objective, Schedule(400, 16, 0.1), Run())
    torch.testing.assert_close(model.weight, TRUE_WEIGHT, atol=0.02, rtol=0)


def test_a_run_with_no_finite_step_is_stopped():
    model, objective = regression(lambda step, loss: loss * torch.nan)
    with pytest.raises(CollageError, match="diverged"):
        train(model, objective, Schedule(100, 16, 0.1), Run())


@pytest.mark.parametrize("factor", [torch.nan, 1e9], ids=["nan", "explosion"])
def test_a_run_that_ends_on_bad_steps_fails(factor):
    model, objective = regression(lambda step, loss: loss * factor if step >= 15 else loss)
    with pytest.raises(CollageError, match="diverged at step 20"):
        train(model, objective, Schedule(20, 16, 0.01), Run())


def test_weights_that_overflow_are_never_saved(tmp_path):
    schedule = Schedule(1, 16, 1e38, weight_decay=1e3)
    with pytest.raises(CollageError, match="diverged"):
        train(*regression(), schedule, Run(checkpoint=tmp_path / "state"))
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
        assert rate < 1e30
        assert weights.isfinite().all()
