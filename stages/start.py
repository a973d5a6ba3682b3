"""The first stage. Like every stage it checks params.yaml and the tracking server; it also says what lies ahead.

DVC refuses a stage whose params are missing, and earlier releases' files lack some. Stages depend on those through
this one's outputs.
"""

import os

from pydantic_core import to_jsonable_python

from collage.support.files import write_json
from stages.params import load
from stages.runner import Job, stage
from stages.support import paths
from stages.tracking import close_abandoned_runs

OPTIONAL = ("seeds", "collage_tuned")
NOTICE = """\
With the default settings, the whole pipeline takes about 30 minutes on 2 cores.
You may stop it at any time: `dvc repro` goes on from the last checkpoint."""


@stage()
def main(job: Job) -> None:
    if "COLLAGE_STUDY" not in os.environ:
        print(NOTICE)
    close_abandoned_runs()
    params = load()
    write_json(paths.PROCESSES, params.distributed.total)
    for key in OPTIONAL:
        write_json(paths.SETTINGS / f"{key}.json", to_jsonable_python(getattr(params, key)))


if __name__ == "__main__":
    main()
