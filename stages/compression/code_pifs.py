"""Code the held-out crops with classic fractal coding. The argument is `pifs[_augmented]`."""

from collage.baselines.pifs import Pifs
from collage.support.devices import pick_device
from stages.compression import schema
from stages.compression.held_out.coding import code_held_out, fixed
from stages.runner import Job, stage


@stage("device", "pifs")
def main(job: Job, device: str, pifs: schema.Pifs) -> None:
    (name,) = job.arguments
    augmented = name == "pifs_augmented"
    setups = {}
    for budget, range_size in dict(pifs.range_size).items():
        method = Pifs(range_size, pifs.domain_stride, augmented, pick_device(device))
        setups[budget] = fixed(method)
    code_held_out(job, name, setups)


if __name__ == "__main__":
    main()
