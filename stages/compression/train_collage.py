"""Train the paper's compressor at one budget."""

import numpy as np
import torch

from collage.compressor.network import Network
from collage.compressor.training import train_compressor
from collage.files import write_json
from stages import paths
from stages.compression import schema
from stages.launch import training_stage
from stages.runner import Job
from stages.trainer import hand_over, resumable, schedule


@training_stage("seed", "device", "compressor", "collage_budgets.{0}")
def main(job: Job, seed: int, device: str, compressor: schema.Compressor, budget: schema.CollageBudget) -> None:
    (level,) = job.arguments
    name, crops = f"collage_{level}", np.load(paths.TRAIN_CROPS)
    torch.manual_seed(seed)
    architecture = compressor.model_dump(exclude={"unrolled_steps", "code_penalty", "training"})
    model = Network(tile_size=crops.shape[1], **architecture, **budget.model_dump())
    with job.tracked(f"train collage {level}") as tracker:
        plan, run = schedule(compressor.training), resumable(job, name, tracker, crops)
        seconds = train_compressor(
            model, torch.from_numpy(crops), compressor.unrolled_steps, compressor.code_penalty, plan, run
        )
        if not job.leads:
            return
        model.save(paths.model_file(name))
        write_json(paths.training_time(name), seconds)
        tracker.metrics({"training_s": seconds})
        hand_over(job, tracker, paths.model_file(name))


if __name__ == "__main__":
    main()
