"""Score `pifs` or `pifs_augmented`."""

from collage.baselines.pifs import Pifs
from collage.training import pick_device
from stages import schema
from stages.held_out import BUDGETS
from stages.runner import Job, stage
from stages.scoring import fixed, score


@stage("device", "pifs", experiment="compression")
def main(job: Job, device: str, pifs: schema.Pifs) -> None:
    (name,) = job.arguments
    settings = (pifs.domain_stride, name == "pifs_augmented", pick_device(device))
    setups = {budget: fixed(Pifs(size, *settings)) for budget, size in pifs.range_size}
    with job.tracked(name) as tracker:
        score(name, setups, tracker, dict.fromkeys(BUDGETS, 0.0))


if __name__ == "__main__":
    main()
