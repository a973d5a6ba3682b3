"""Code the held-out crops with the .clg codec.

The argument is `codec` for the shipped model, or `codec_trained` for the pipeline's own.
"""

from functools import partial

from collage.codec.method import Clg
from stages.compression.held_out import BUDGETS
from stages.compression.held_out.coding import code_held_out, setups_at_rates, training_times
from stages.compression.schema import Rates
from stages.runner import Job, stage
from stages.support import paths


@stage("rates")
def main(job: Job, rates: Rates) -> None:
    (name,) = job.arguments
    if name == "codec":
        # The shipped model was trained elsewhere, so its training time is unknown.
        code_held_out(job, name, setups_at_rates(Clg.near, rates), training_s=None)
        return

    model = paths.model_file("codec")
    training_s = training_times(dict.fromkeys(BUDGETS, model))  # one model serves both budgets
    setups = setups_at_rates(partial(Clg.near, model=model), rates)
    code_held_out(job, name, setups, training_s, models=[model])


if __name__ == "__main__":
    main()
