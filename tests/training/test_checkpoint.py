import pytest
import torch

from collage import CollageError
from collage.training import Run, Schedule, train
from tests.helpers.regression import regression
from tests.helpers.trainers import TRAINERS


@pytest.fixture(autouse=True)
def save_after_every_step(monkeypatch):
    monkeypatch.setattr("collage.training.checkpoint.MIN_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr("collage.training.checkpoint.MAX_SECONDS_BETWEEN_SAVES", 0)


@pytest.mark.parametrize("optimizer", ["adamw", "muon"])
def test_a_resumed_run_equals_an_uninterrupted_one(tmp_path, optimizer):
    schedule = Schedule(20, 16, 0.05, optimizer, ema=0.9)
    uninterrupted, objective = regression()
    train(uninterrupted, objective, schedule, Run())

    def interrupt(step, loss):
        if step == 12:
            raise KeyboardInterrupt
        return loss

    run = Run(checkpoint=tmp_path / "state")
    with pytest.raises(KeyboardInterrupt):
        train(*regression(interrupt), schedule, run)

    steps = []

    def record(step, loss):
        steps.append(step)
        return loss

    resumed, objective = regression(record)
    train(resumed, objective, schedule, run)
    assert steps == list(range(12, 20))
    assert torch.equal(resumed.weight, uninterrupted.weight)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRAINERS)
def test_every_trainer_resumes_to_the_same_weights(name, tmp_path):
    trainer = TRAINERS[name]
    schedule = Schedule(4, 2, 1e-3, "muon", ema=0.5)
    checkpoint = tmp_path / "state"

    def interrupt(step, means):
        if step == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        trainer(schedule, Run(checkpoint=checkpoint, report=interrupt))

    steps = []
    run = Run(checkpoint=checkpoint, report=lambda step, means: steps.append(step))
    resumed = trainer(schedule, run)
    assert steps == [3, 4]
    assert torch.equal(resumed, trainer(schedule, Run()))


def test_a_damaged_checkpoint_is_named(tmp_path):
    (tmp_path / "state").write_bytes(b"nonsense")
    with pytest.raises(CollageError, match="state is damaged"):
        train(*regression(), Schedule(2, 16, 0.1), Run(checkpoint=tmp_path / "state"))
