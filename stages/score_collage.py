"""Score the paper's compressor."""

from collage.compressor import Compressor
from collage.files import read_json
from collage.training import pick_device
from stages import paths
from stages.held_out import BUDGETS
from stages.runner import Job, stage
from stages.scoring import fixed, score


@stage("device", experiment="compression")
def main(job: Job, device: str) -> None:
    models = {
        budget: Compressor.load(paths.model_file(f"collage_{budget}")).to(pick_device(device)) for budget in BUDGETS
    }
    training_s = {budget: read_json(paths.training_time(f"collage_{budget}")) for budget in BUDGETS}
    configs = {budget: model.config for budget, model in models.items()}
    with job.tracked("collage", model=configs) as tracker:
        score("collage", {budget: fixed(model) for budget, model in models.items()}, tracker, training_s)


if __name__ == "__main__":
    main()
