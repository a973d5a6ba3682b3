"""Train the paper's compressor with and without self-reference, once for each seed.

This is done on the aerial scenes. If `compressor_control` is set, it is repeated on attractors,
which are generated images that are exactly self-similar.

Each kind of data has three variants, called arms: the low and the medium budget with
self-reference, and the low budget without it. The first two give a rate-distortion curve, which
the report reads at the rate of the third.
"""

from dataclasses import dataclass

import numpy as np

from collage.support.files import read_bytes, write_bytes
from stages.compression import schema
from stages.compression.controls import control_crops
from stages.compression.train_collage import new_network, train
from stages.runner import Job
from stages.support import paths
from stages.support.sections import Seeds
from stages.training.launch import training_stage
from stages.training.trainer import resumable, seed_numbers

# {arm: model name}. The `train_collage` stage has already trained the first seed of these arms.
MAIN_MODELS = {"scenes_low": "collage_low", "scenes_medium": "collage_medium"}


@dataclass(frozen=True)
class Arm:
    """One variant of the trial: its training data and its settings."""

    crops: np.ndarray
    compressor: schema.Compressor
    budget: schema.CollageBudget


def plan_arms(
    scenes: np.ndarray,
    compressor: schema.Compressor,
    budgets: schema.CollageBudgets,
    control: bool,
    seed: int,
) -> dict[str, Arm]:
    """List the variants to train.

    Args:
        scenes: The training crops of the aerial scenes, uint8 of shape (count, side, side, 3).
        compressor: The `compressor` section of params.yaml.
        budgets: Its `collage_budgets` section.
        control: Whether to train on attractors too.
        seed: The seed of a network that is built only to count its weights.

    Returns:
        The arms by name, such as "scenes_low" and "scenes_low_without".
    """
    with_reference = compressor.model_copy(update={"self_reference": True})
    without_reference = compressor.model_copy(update={"self_reference": False})

    # Without self-reference, learned domains replace the tile's own. A range then has as many
    # weights as before, and the rate stays about the same.
    tile_size = scenes.shape[1]
    network = new_network(tile_size, with_reference, budgets.low, seed)
    _, _, weights_per_range = network.weights_shape
    all_learned = budgets.low.model_copy(update={"learned_domains": weights_per_range})

    crops_by_data = {"scenes": scenes}
    if control:
        crops_by_data["attractors"] = control_crops("attractors", scenes)

    arms = {}
    for data, crops in crops_by_data.items():
        arms[f"{data}_low"] = Arm(crops, with_reference, budgets.low)
        arms[f"{data}_medium"] = Arm(crops, with_reference, budgets.medium)
        arms[f"{data}_low_without"] = Arm(crops, without_reference, all_learned)
    return arms


@training_stage("seed", "seeds", "device", "compressor", "collage_budgets", "compressor_control")
def main(
    job: Job,
    seed: int,
    seeds: Seeds,
    device: str,
    compressor: schema.Compressor,
    budgets: schema.CollageBudgets,
    control: bool,
) -> None:
    scenes = np.load(paths.TRAIN_CROPS)
    tile_size = scenes.shape[1]
    arms = plan_arms(scenes, compressor, budgets, control, seed)
    with job.tracked("ablate collage") as tracker:
        for number in seed_numbers(seeds):
            for name, arm in arms.items():
                file = paths.trial_model("collage", name, number)
                already_trained = number == 0 and name in MAIN_MODELS and compressor.self_reference
                if already_trained:
                    if job.is_main_process:
                        write_bytes(file, read_bytes(paths.model_file(MAIN_MODELS[name])))
                    continue

                model = new_network(tile_size, arm.compressor, arm.budget, seed + number)
                run = resumable(
                    job, f"collage_{name}", tracker, arm.crops, curves=name, number=number
                )
                train(model, arm.crops, arm.compressor, run)
                if job.is_main_process:
                    model.save(file)


if __name__ == "__main__":
    main()
