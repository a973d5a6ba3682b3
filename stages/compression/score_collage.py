"""Score the paper's compressor, or the tuned one if the argument is `collage_tuned`."""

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
    name = job.arguments[0] if job.arguments else "collage"
    compressor = TunedCompressor if name == "collage_tuned" else Compressor

    files = []
    setups = {}
    training_s = {}
    for budget in BUDGETS:
        file = paths.model_file(f"{name}_{budget}")
        files.append(file)
        setups[budget] = fixed(compressor.load(file).to(pick_device(device)))
        training_s[budget] = read_json(paths.training_time(f"{name}_{budget}"))

    with job.tracked(name) as tracker:
        tracker.trained(*files)
        score(name, setups, tracker, training_s)


if __name__ == "__main__":
    main()
