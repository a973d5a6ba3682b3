"""Score classic fractal compression. The argument is `pifs` or `pifs_augmented`."""

from collage.baselines.pifs import Pifs
from collage.support.devices import pick_device
from stages.compression import schema
from stages.compression.scoring import NO_TRAINING, fixed, score
from stages.runner import Job, stage


@stage("device", "pifs", experiment="compression")
def main(job: Job, device: str, pifs: schema.Pifs) -> None:
    (name,) = job.arguments
    augmented = name == "pifs_augmented"
    setups = {}
    for budget, range_size in pifs.range_size:
        method = Pifs(range_size, pifs.domain_stride, augmented, pick_device(device))
        setups[budget] = fixed(method)
    with job.tracked(name) as tracker:
        score(name, setups, tracker, NO_TRAINING)


if __name__ == "__main__":
    main()
