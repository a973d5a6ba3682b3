"""Score a standard codec. The argument is `jpeg`, `webp`, `jpeg2000` or `avif`."""

from functools import partial

from collage.baselines.standard import OPTIONS, StandardCodec
from stages.compression.schema import Rates
from stages.compression.scoring import score_at_rates
from stages.runner import Job, stage


@stage("rates", experiment="compression")
def main(job: Job, rates: Rates) -> None:
    (name,) = job.arguments
    with job.tracked(name, options=OPTIONS[name]) as tracker:
        score_at_rates(name, partial(StandardCodec.near, name), rates, tracker)


if __name__ == "__main__":
    main()
