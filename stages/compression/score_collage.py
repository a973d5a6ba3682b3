"""Score the paper's compressor."""

from collage.compressor import Compressor
from collage.devices import pick_device
from collage.files import read_json
from stages import paths
from stages.compression.held_out import BUDGETS
from stages.compression.scoring import fixed, score
from stages.runner import Job, stage


@stage("device", experiment="compression")
def main(job: Job, device: str) -> None:
    models = {
        budget: Compressor.load(paths.model_file(f"collage_{budget}")).to(pick_device(device)) for budget in BUDGETS
    }
    training_s = {budget: read_json(paths.training_time(f"collage_{budget}")) for budget in BUDGETS}
    with job.tracked("collage") as tracker:
        tracker.trained(*(paths.model_file(f"collage_{budget}") for budget in BUDGETS))
        score("collage", {budget: fixed(model) for budget, model in models.items()}, tracker, training_s)


if __name__ == "__main__":
    main()
