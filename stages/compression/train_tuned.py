"""Train the tuned compressor at both budgets: first its base model, and then its attention."""

import time

import numpy as np
import torch

from collage.compressor.tuned.network import Network
from collage.compressor.tuned.network.training import Design, fit_code, train_attention
from collage.training import Run
from stages.compression.schema import CollageTuned
from stages.compression.validation import export_tuned, with_validation
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import record_training, resumable, schedule


def design_of(settings: CollageTuned, tile_size: int) -> Design:
    """Convert the `collage_tuned` section of params.yaml to a design.

    A range with an odd side cannot be split, so the depth may be less than `settings.depth`.
    """
    range_size = settings.range_size or tile_size
    depth = 0
    smallest_side = range_size
    while depth < settings.depth and smallest_side % 2 == 0:
        smallest_side //= 2
        depth += 1
    return Design(range_size, depth, settings.learned_domains, settings.bit_widths)


def fit_base_model(crops: np.ndarray, bpp: float, design: Design, seed: int) -> Network:
    """Fit a compressor without attention to uint8 crops of shape (count, side, side, 3)."""
    torch.manual_seed(seed)
    return fit_code(torch.from_numpy(crops), bpp, design)


def add_attention(
    base: Network, crops: np.ndarray, settings: CollageTuned, run: Run
) -> tuple[Network, float]:
    """Train attention on top of a base model. Return the new model and the seconds that it took."""
    plan = schedule(settings.training)
    return train_attention(base, settings.attention_width, torch.from_numpy(crops), plan, run)


@training_stage("seed", "device", "rates.low", "rates.medium", "collage_tuned")
def main(
    job: Job, seed: int, device: str, low: float, medium: float, settings: CollageTuned
) -> None:
    crops = np.load(paths.TRAIN_CROPS)
    design = design_of(settings, tile_size=crops.shape[1])
    for budget, bpp in (("low", low), ("medium", medium)):
        name = f"collage_tuned_{budget}"
        with job.tracked(f"train collage tuned {budget}") as tracker:
            start = time.perf_counter()
            model = fit_base_model(crops, bpp, design, seed)
            seconds = time.perf_counter() - start

            if settings.self_reference:
                run = resumable(job, name, tracker, crops)
                run = with_validation(run, settings.training.steps, tracker, export_tuned)
                model, attention_seconds = add_attention(model, crops, settings, run)
                seconds += attention_seconds

            if job.is_main_process:
                file = paths.model_file(name)
                model.save(file)
                record_training(job, tracker, file, seconds)


if __name__ == "__main__":
    main()
