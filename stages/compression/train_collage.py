"""Train the paper's compressor. The argument is the budget, `low` or `medium`."""

import numpy as np
import torch

from collage.compressor.network import Network
from collage.compressor.training import train_compressor
from collage.training import Run
from stages.compression import schema
from stages.compression.validation import export_compressor, with_validation
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import record_training, resumable, schedule


def new_network(
    tile_size: int, compressor: schema.Compressor, budget: schema.CollageBudget, seed: int
) -> Network:
    """Build an untrained compressor, whose initial weights follow from `seed`."""
    architecture = compressor.model_dump(exclude={"unrolled_steps", "code_penalty", "training"})
    torch.manual_seed(seed)
    return Network(tile_size=tile_size, **architecture, **budget.model_dump())


def train(model: Network, crops: np.ndarray, compressor: schema.Compressor, run: Run) -> float:
    """Train on uint8 crops of shape (count, side, side, 3), and return the seconds that it took."""
    return train_compressor(
        model,
        torch.from_numpy(crops),
        compressor.unrolled_steps,
        compressor.code_penalty,
        schedule(compressor.training),
        run,
    )


# {0} stands for the argument, so `main` gets the settings of that one budget.
@training_stage("seed", "device", "compressor", "collage_budgets.{0}")
def main(
    job: Job, seed: int, device: str, compressor: schema.Compressor, budget: schema.CollageBudget
) -> None:
    (budget_name,) = job.arguments
    name = f"collage_{budget_name}"
    crops = np.load(paths.TRAIN_CROPS)
    tile_size = crops.shape[1]
    model = new_network(tile_size, compressor, budget, seed)

    with job.tracked(f"train collage {budget_name}") as tracker:
        run = resumable(job, name, tracker, crops)
        run = with_validation(run, compressor.training.steps, tracker, export_compressor)
        seconds = train(model, crops, compressor, run)
        if job.is_main_process:
            file = paths.model_file(name)
            model.save(file)
            record_training(job, tracker, file, seconds)


if __name__ == "__main__":
    main()
