"""Score the .clg codec with the shipped model (`codec`) or with the pipeline's own (`codec_trained`)."""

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
    trained = name == "codec_trained"
    near = partial(Clg.near, model=paths.model_file("codec") if trained else None)
    with job.tracked(name) as tracker:
        if trained:
            tracker.trained(paths.model_file("codec"))
        score_at_rates(
            name, near, rates, tracker, read_json(paths.training_time("codec")) if trained else None
        )


if __name__ == "__main__":
    main()
