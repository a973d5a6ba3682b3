"""Score the paper's compressor (`collage`) or the tuned one (`collage_tuned`)."""

from collage.compressor import Compressor
from collage.compressor.tuned.model import TunedCompressor
from collage.support.devices import pick_device
from collage.support.files import read_json
from stages.compression.held_out import BUDGETS
from stages.compression.scoring import fixed, score
from stages.runner import Job, stage
from stages.support import paths


@stage("device", experiment="compression")
def main(job: Job, device: str) -> None:
    (name,) = job.arguments or ["collage"]
    kind = TunedCompressor if name == "collage_tuned" else Compressor
    files = {budget: paths.model_file(f"{name}_{budget}") for budget in BUDGETS}
    setups = {
        budget: fixed(kind.load(file).to(pick_device(device))) for budget, file in files.items()
    }
    training_s = {budget: read_json(paths.training_time(f"{name}_{budget}")) for budget in BUDGETS}
    with job.tracked(name) as tracker:
        tracker.trained(*files.values())
        score(name, setups, tracker, training_s)


if __name__ == "__main__":
    main()
