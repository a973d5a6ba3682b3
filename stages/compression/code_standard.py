"""Code the held-out crops with `jpeg`, `webp`, `jpeg2000` or `avif`, as the argument says."""

from functools import partial

from collage.baselines.standard import OPTIONS, StandardCodec
from stages.compression.held_out.coding import code_held_out, setups_at_rates
from stages.compression.schema import Rates
from stages.runner import Job, stage


@stage("rates")
def main(job: Job, rates: Rates) -> None:
    (name,) = job.arguments
    job.params["options"] = OPTIONS[name]  # so that they are recorded with the results
    setups = setups_at_rates(partial(StandardCodec.near, name), rates)
    code_held_out(job, name, setups)


if __name__ == "__main__":
    main()
