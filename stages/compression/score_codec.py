"""Score the .clg codec.

The argument is `codec` for the shipped model, or `codec_trained` for the pipeline's own.
"""

from functools import partial

from collage.codec.method import Clg
from collage.support.files import read_json
from stages.compression.schema import Rates
from stages.compression.scoring import score_at_rates
from stages.runner import Job, stage
from stages.support import paths


@stage("rates", experiment="compression")
def main(job: Job, rates: Rates) -> None:
    (name,) = job.arguments
    model = None  # the shipped model, whose training time is unknown
    training_s = None
    with job.tracked(name) as tracker:
        if name == "codec_trained":
            model = paths.model_file("codec")
            training_s = read_json(paths.training_time("codec"))
            tracker.trained(model)
        score_at_rates(name, partial(Clg.near, model=model), rates, tracker, training_s)


if __name__ == "__main__":
    main()
