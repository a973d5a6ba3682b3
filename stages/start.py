"""The first stage: check params.yaml and the tracking server, and say how long the run takes.

It also keeps the params.yaml of an earlier release working. Such a file lacks the newer keys, and
DVC refuses to run a stage if one of its params is missing. So this stage writes each newer key's
value, or its default, to a file. Other stages depend on that file instead of on the key.
"""

import os

from pydantic_core import to_jsonable_python

from collage.support.errors import warn
from collage.support.files import write_json
from stages.params import PARAMS, old_names_in_use, read_yaml, validate
from stages.runner import Job, stage
from stages.support import paths
from stages.tracking import close_abandoned_runs

# Top-level keys that the params.yaml of an earlier release may lack.
OPTIONAL_KEYS = ("seeds", "precision", "collage_tuned", "compressor_control", "coin_convergence")
NOTICE = """\
With the default settings, the whole pipeline takes about 30 minutes on 2 cores.
You can stop it at any time: `dvc repro` resumes from the last checkpoint."""


@stage()
def main(job: Job) -> None:
    """Write data/processes.json, and one file in data/settings for each optional key."""
    is_study = "COLLAGE_STUDY" in os.environ  # set by `python -m stages.study`
    if not is_study:
        print(NOTICE)
    close_abandoned_runs()

    tree = read_yaml(PARAMS)
    for old, current in old_names_in_use(tree).items():
        warn(f"{old} is now called {current}. While it has a value, the old name is the one used.")

    params = validate(tree)
    write_json(paths.PROCESSES, params.distributed.total)
    for key in OPTIONAL_KEYS:
        value = to_jsonable_python(getattr(params, key))
        write_json(paths.SETTINGS / f"{key}.json", value)


if __name__ == "__main__":
    main()
