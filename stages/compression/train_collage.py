"""Train the paper's compressor at one budget."""

import numpy as np
import torch

from collage.compressor.network import Network
from collage.compressor.training import train_compressor
from collage.support.files import write_json
from collage.training import Run
from stages.compression import schema
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import hand_over, resumable, schedule


def untrained(
    side: int, compressor: schema.Compressor, budget: schema.CollageBudget, seed: int
) -> Network:
    torch.manual_seed(seed)
    architecture = compressor.model_dump(exclude={"unrolled_steps", "code_penalty", "training"})
    return Network(tile_size=side, **architecture, **budget.model_dump())


def train(model: Network, crops: np.ndarray, compressor: schema.Compressor, run: Run) -> float:
    settings = compressor.unrolled_steps, compressor.code_penalty, schedule(compressor.training)
    return train_compressor(model, torch.from_numpy(crops), *settings, run)


@training_stage("seed", "device", "compressor", "collage_budgets.{0}")
def main(
    job: Job, seed: int, device: str, compressor: schema.Compressor, budget: schema.CollageBudget
) -> None:
    (level,) = job.arguments
    name, crops = f"collage_{level}", np.load(paths.TRAIN_CROPS)
    model = untrained(crops.shape[1], compressor, budget, seed)
    with job.tracked(f"train collage {level}") as tracker:
        seconds = train(model, crops, compressor, resumable(job, name, tracker, crops))
        if not job.leads:
            return
        model.save(paths.model_file(name))
        write_json(paths.training_time(name), seconds)
        tracker.metrics({"training_s": seconds})
        hand_over(job, tracker, paths.model_file(name))


if __name__ == "__main__":
    main()
