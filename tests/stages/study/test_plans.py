"""The studies and their pieces. Running them is tested with the whole pipeline."""

import pytest

from stages.params import load, read_yaml
from stages.profile import write_params
from stages.study.pieces import merged
from stages.study.plans import studies
from stages.study.workspace import overrides
from tests.helpers import ROOT

STUDIES = studies()
STAGES = read_yaml(ROOT / "dvc.yaml")["stages"]


def params_of(folder, study, changes):
    file = folder / "params.yaml"
    write_params(file, *overrides(study, data=None), changes, base=ROOT / "params.yaml")
    return load(file)


def piece_of(study, name):
    (piece,) = [piece for piece in STUDIES[study].pieces if piece.name == name]
    return piece


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_a_study_names_real_stages_and_each_of_its_pieces_once(study):
    targets = [*study.targets, *(target for piece in study.pieces for target in piece.targets)]
    assert {target.partition("@")[0] for target in targets} <= set(STAGES)
    assert len({piece.name for piece in study.pieces}) == len(study.pieces)


def test_the_mnist_study_has_the_papers_betas_for_25_epochs_and_three_seeds_at_one(tmp_path):
    names = {piece.name for piece in STUDIES["mnist"].pieces}
    for model in ("collage_vae", "vdvae"):
        assert {f"{model}_beta_{beta}_seed_0" for beta in (0.5, 0.7, 1.0, 1.2, 1.5)} <= names
        assert {f"{model}_beta_1.0_seed_{seed}" for seed in range(3)} <= names

    params = params_of(tmp_path, STUDIES["mnist"], {})
    training = params.vae_training.training
    digits = 60_000 * (1 - params.mnist.validation_share)
    assert training.steps * training.batch_size >= 25 * digits


def test_the_appendixs_vdvae_has_the_papers_width_and_optimiser(tmp_path):
    params = params_of(tmp_path, STUDIES["mnist"], piece_of("mnist", "appendix_vdvae").params)
    training = params.vae_training.training
    assert {level.width for level in params.vdvae.levels} == {64}
    assert (training.optimizer, training.learning_rate, training.batch_size) == ("adamw", 1e-4, 32)


@pytest.mark.parametrize("crops", [80_000, 8_000])
def test_the_compressor_is_run_with_the_papers_crops_epochs_and_digits(tmp_path, crops):
    params = params_of(tmp_path, STUDIES["dota"], piece_of("dota", f"compressor_{crops}").params)
    training = params.compressor.training
    assert params.aerial.train_crops == crops
    assert training.steps * training.batch_size == 5 * crops
    assert (params.aerial.test_count, params.aerial.test_size) == (10, 1200)
    assert [budget.digits for _, budget in params.collage_budgets] == [3, 4]


def test_the_seeds_and_arms_of_two_pieces_are_merged():
    first = {"low": {"0": {"psnr": [20]}}, "shipped": {"0": {"psnr": [30]}}}
    second = {"low": {"1": {"psnr": [21]}}, "shipped": {"0": {"psnr": [30]}}, "medium": {}}
    assert merged(first, second) == {
        "low": {"0": {"psnr": [20]}, "1": {"psnr": [21]}},
        "shipped": {"0": {"psnr": [30]}},
        "medium": {},
    }
