"""Train the variants of the tuned compressor that the report compares.

First come two simpler designs, which show what each change to the paper's compressor brings. Then
the full design is trained for each seed, on the scenes and on the controls, and is saved with and
without its attention, which is its only self-reference.
"""

from dataclasses import replace

import numpy as np

from collage.compressor.tuned.network import KIND, Network
from collage.compressor.tuned.network.training import Design
from collage.support.weights import load_model
from stages.compression.controls import CONTROLS, control_crops
from stages.compression.schema import CollageTuned
from stages.compression.train_tuned import add_attention, design_of, fit_base_model
from stages.runner import Job
from stages.support import paths
from stages.support.sections import Seeds
from stages.training.launch import training_stage
from stages.training.trainer import resumable, seed_numbers

# {arm: model name}. The `train_collage_tuned` stage has already trained these arms' first seed.
MAIN_MODELS = {"scenes_low": "collage_tuned_low", "scenes_medium": "collage_tuned_medium"}


def simpler_designs(design: Design) -> dict[str, Design]:
    """Return two designs that have a fixed grid of ranges in place of the quadtree.

    Each is named after the change that it adds to the paper's compressor: "colour" has colour
    domains, and "widths" also has a separate bit width for each weight.
    """
    range_size = design.range_size
    if design.depth > 0:
        range_size //= 2  # the second level of the quadtree
    grid = replace(design, range_size=range_size, depth=0)
    return {"colour": replace(grid, bit_widths=False), "widths": replace(grid, bit_widths=True)}


@training_stage("seed", "seeds", "device", "rates.low", "rates.medium", "collage_tuned")
def main(
    job: Job,
    seed: int,
    seeds: Seeds,
    device: str,
    low: float,
    medium: float,
    settings: CollageTuned,
) -> None:
    def save(model: Network, arm: str, number: int) -> None:
        if job.is_main_process:
            model.save(paths.trial_model("tuned", arm, number))

    scenes = np.load(paths.TRAIN_CROPS)
    design = design_of(settings, tile_size=scenes.shape[1])
    with job.tracked("ablate collage tuned") as tracker:
        # The simpler designs are trained only with the first seed.
        if 0 in seed_numbers(seeds):
            for budget, bpp in (("low", low), ("medium", medium)):
                for change, simpler in simpler_designs(design).items():
                    model = fit_base_model(scenes, bpp, simpler, seed)
                    save(model, f"scenes_{budget}_{change}", number=0)

        arms = {"scenes_low": (scenes, low), "scenes_medium": (scenes, medium)}
        for control in CONTROLS:
            arms[f"{control}_low"] = (control_crops(control, scenes), low)

        for arm, (crops, bpp) in arms.items():
            for number in seed_numbers(seeds):
                is_main_model = number == 0 and arm in MAIN_MODELS
                # Reuse the model from `train_collage_tuned`. Other nodes may lack its file, so only
                # the main process loads it, and the others fit the base model again.
                if is_main_model and job.is_main_process:
                    model = load_model(paths.model_file(MAIN_MODELS[arm]), KIND, Network)
                else:
                    model = fit_base_model(crops, bpp, design, seed + number)
                without_attention = model.with_attention(width=0)  # a width of 0 removes it
                save(without_attention, f"{arm}_without", number)

                # `train_collage_tuned` trains the attention only if `self_reference` is set.
                attention_is_trained = is_main_model and settings.self_reference
                if not attention_is_trained:
                    run = resumable(job, f"tuned_{arm}", tracker, crops, curves=arm, number=number)
                    model, _ = add_attention(model, crops, settings, run)
                save(model, arm, number)


if __name__ == "__main__":
    main()
