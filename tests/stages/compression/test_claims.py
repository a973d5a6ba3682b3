"""The rules that decide the claims about compression."""

import numpy as np
import pytest

from stages.compression.held_out.small_crops import is_flat
from stages.compression.report import claims
from stages.report.verdicts import Setting

PAPERS_SETTING = Setting(has_papers_data=True)
SCENES = np.array([-6, -2, 0, 3, 5])  # how much easier each scene is than the mean, in dB
FLAT = [18, 19.9, 19.95, 20]
RISING = [14, 16, 18, 20]


def trial_of(**arms):
    """A trial of two seeds and five scenes, from each arm's rate and mean PSNR."""
    trial = {}
    for arm, (bpp, psnr) in arms.items():
        seeds = {"0": psnr + SCENES - 0.005, "1": psnr + SCENES + 0.005}
        trial[arm] = {seed: {"bpp": [bpp] * 5, "psnr": psnrs} for seed, psnrs in seeds.items()}
    return trial


def baseline(*names):
    """Curves that pass through 23 dB at 0.5 bpp, with one seed."""
    arms = {}
    for name in names:
        arms |= trial_of(**{f"{name}_low": (0.25, 20), f"{name}_medium": (1, 26)})
    return {arm: {"0": seeds["0"]} for arm, seeds in arms.items()}


def ours_at(psnr):
    return trial_of(ours_low=(0.5, psnr), ours_medium=(0.5, psnr))


@pytest.mark.parametrize(("offset", "verdict"), [(-9, "fails"), (-2, "undecided"), (9, "holds")])
def test_the_published_psnr_is_judged_against_the_spread_between_scenes(offset, verdict):
    trial = trial_of(ours_low=(0.4, 31.3 + offset), ours_medium=(0.96, 32.12 + offset))
    assert claims.quality(claims.curve(trial, "ours"), PAPERS_SETTING).verdict == verdict


@pytest.mark.parametrize(("psnr", "verdict"), [(23.5, "holds"), (22.5, "fails")])
def test_pairing_by_scene_decides_a_lead_that_is_far_smaller_than_that_spread(psnr, verdict):
    ours = claims.curve(ours_at(psnr), "ours")
    methods = baseline("pifs", "pifs_augmented")
    assert claims.beats_pifs("A model", ours, methods).verdict == verdict


@pytest.mark.parametrize(
    ("psnr", "coin_curve", "gain_of_longer_coin", "verdict"),
    [
        (24, FLAT, 0, "holds"),
        (24, FLAT, 2, "fails"),
        (24, RISING, 0, "undecided"),
        (22, RISING, 0, "fails"),
    ],
)
def test_only_a_converged_coin_can_be_beaten(psnr, coin_curve, gain_of_longer_coin, verdict):
    def curves(bpp, offset):
        psnrs = np.array(coin_curve) + offset + gain_of_longer_coin
        return {str(crop): {"bpp": [bpp], "psnr": psnrs + SCENES[crop]} for crop in range(5)}

    coin = {"curves": {"low": curves(0.25, 0), "medium": curves(1, 6)}}
    small = ours_at(psnr)
    ours = claims.curve(small, "ours")
    claim = claims.beats_coin("A model", ours, baseline("coin"), coin, small, "ours")
    assert claim.verdict == verdict


def test_one_doubling_without_a_gain_is_no_flat_curve():
    assert is_flat(FLAT)
    assert not is_flat([18, 20, 20])
    assert not is_flat([20, 20])


def test_a_model_gains_nothing_from_a_larger_file():
    trial = trial_of(
        scenes_low=(0.25, 20),
        scenes_medium=(1, 26),
        scenes_low_without=(0.125, 17),  # on the curve
        scenes_medium_without=(0.5, 22),  # 1 dB below it
    )
    assert claims.gain_at_equal_rate(trial, "scenes").mean == pytest.approx(0.5)


def test_a_model_gains_nothing_from_a_badly_trained_larger_one():
    trial = trial_of(scenes_low=(0.25, 20), scenes_medium=(1, 14), scenes_low_without=(0.125, 19))
    assert claims.gain_at_equal_rate(trial, "scenes").mean == pytest.approx(1)


@pytest.mark.parametrize(("medium_psnr", "expected"), [(31, 30), (27, 33)])
def test_a_curve_does_not_fall_if_the_medium_files_are_the_smaller_ones(medium_psnr, expected):
    curve = claims.curve(trial_of(ours_low=(0.4, 30), ours_medium=(0.2, medium_psnr)), "ours")
    assert claims.psnr_at(np.array(0.8), curve).mean() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ratios", "device", "verdict"),
    [
        ([107, 108, 109], "cuda", "holds"),
        ([88, 108, 128], "cuda", "undecided"),
        ([107, 108, 109], "cpu", "not reproduced at this scale"),
    ],
)
def test_speed_is_judged_by_its_measured_spread_at_the_papers_size(ratios, device, verdict):
    times = {"256": {"ratios": [3, 3]}, "1200": {"ratios": ratios, "device": device}}
    assert claims.speed(times, PAPERS_SETTING).verdict == verdict


@pytest.mark.parametrize("change", [{"crops": 4}, {"crop_size": 480}, {"training_crops_seen": 999}])
def test_small_data_or_short_training_falls_short_of_the_papers_setting(change):
    about = {"is_dota": True, "crops": 10, "crop_size": 1024, "training_crops_seen": 160_000}
    assert claims.setting_of(about) == PAPERS_SETTING
    assert len(claims.setting_of(about | change).shortfalls) == 1
