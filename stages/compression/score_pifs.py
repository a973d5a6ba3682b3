"""Score `pifs` or `pifs_augmented`."""

from collage.baselines.pifs import Pifs
from collage.support.devices import pick_device
from stages.compression import schema
from stages.compression.held_out import BUDGETS
from stages.compression.scoring import fixed, score
from stages.runner import Job, stage


@stage("device", "pifs", experiment="compression")
def main(job: Job, device: str, pifs: schema.Pifs) -> None:
    (name,) = job.arguments
    settings = (pifs.domain_stride, name == "pifs_augmented", pick_device(device))
    setups = {budget: fixed(Pifs(size, *settings)) for budget, size in pifs.range_size}
    with job.tracked(name) as tracker:
        score(name, setups, tracker, dict.fromkeys(BUDGETS, 0.0))


if __name__ == "__main__":
    main()
