"""The first stage. Like every stage it checks params.yaml and the tracking server; it also says what lies ahead.

Trainings depend on its output, not on the `distributed` section itself: DVC would refuse a params.yaml without one.
"""

import os

from collage.files import write_json
from stages import paths
from stages.params import load
from stages.runner import Job, stage
from stages.tracking import close_abandoned_runs

NOTICE = """\
With the default settings, the whole pipeline takes under 30 minutes on 2 cores.
You may stop it at any time: `dvc repro` goes on from the last checkpoint."""


@stage()
def main(job: Job) -> None:
    if "COLLAGE_STUDY" not in os.environ:
        print(NOTICE)
    close_abandoned_runs()
    write_json(paths.PROCESSES, load().distributed.total)


if __name__ == "__main__":
    main()
