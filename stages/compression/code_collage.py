"""Code the held-out crops with a compressor. The argument is `collage` or `collage_tuned`."""

from collage.compressor import Compressor
from collage.compressor.tuned.model import TunedCompressor
from collage.support.devices import pick_device
from stages.compression.held_out import BUDGETS
from stages.compression.held_out.coding import code_held_out, fixed, training_times
from stages.runner import Job, stage
from stages.support import paths


@stage("device")
def main(job: Job, device: str) -> None:
    (name,) = job.arguments
    model_class = TunedCompressor if name == "collage_tuned" else Compressor
    files = {budget: paths.model_file(f"{name}_{budget}") for budget in BUDGETS}
    setups = {}
    for budget, file in files.items():
        model = model_class.load(file).to(pick_device(device))
        setups[budget] = fixed(model)
    code_held_out(job, name, setups, training_s=training_times(files), models=list(files.values()))


if __name__ == "__main__":
    main()
