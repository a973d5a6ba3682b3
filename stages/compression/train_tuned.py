"""Train the tuned compressor at both budgets."""

import time

import numpy as np
import torch

from collage.compressor.tuned.network import Network
from collage.compressor.tuned.training import Design, fit_code, train_attention
from collage.support.files import write_json
from collage.training import Run
from stages.compression.schema import CollageTuned
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import hand_over, resumable, schedule


def design_of(settings: CollageTuned, tile: int) -> Design:
    """Halving stops early at an odd side."""
    side = settings.range_size or tile
    depth = max(depth for depth in range(min(settings.depth, side) + 1) if side % 2**depth == 0)
    return Design(side, depth, settings.learned_domains, settings.bit_widths)


def fitted(crops: np.ndarray, bpp: float, design: Design, seed: int) -> Network:
    torch.manual_seed(seed)
    return fit_code(torch.from_numpy(crops), bpp, design)


def attending(
    code: Network, crops: np.ndarray, settings: CollageTuned, run: Run
) -> tuple[Network, float]:
    return train_attention(
        code, settings.attention_width, torch.from_numpy(crops), schedule(settings.training), run
    )


@training_stage("seed", "device", "rates.low", "rates.medium", "collage_tuned")
def main(
    job: Job, seed: int, device: str, low: float, medium: float, settings: CollageTuned
) -> None:
    crops = np.load(paths.TRAIN_CROPS)
    for budget, bpp in (("low", low), ("medium", medium)):
        name = f"collage_tuned_{budget}"
        with job.tracked(f"train collage tuned {budget}") as tracker:
            began = time.perf_counter()
            model = fitted(crops, bpp, design_of(settings, crops.shape[1]), seed)
            seconds, more = time.perf_counter() - began, 0.0
            if settings.self_reference:
                model, more = attending(
                    model, crops, settings, resumable(job, name, tracker, crops)
                )
            if job.leads:
                model.save(paths.model_file(name))
                write_json(paths.training_time(name), seconds + more)
                tracker.metrics({"training_s": seconds + more})
                hand_over(job, tracker, paths.model_file(name))


if __name__ == "__main__":
    main()
