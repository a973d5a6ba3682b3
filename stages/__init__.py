"""The DVC pipeline. Each stage in dvc.yaml is a module here, which is run from the project's root.

The three studies:
    compression: The paper's compressor, its baselines and the .clg codec, on aerial scenes.
    generation: Collage VAEs and a VDVAE, on binarized MNIST or on a folder of images.
    art: The fractalizer, the texturizer and the gallery.

What they share:
    runner: The `@stage` decorator, which turns a function into a stage. Start reading here.
    start: The first stage, which checks the settings.
    training: Seeds, schedules, checkpoints, and training in several processes.
    report: The verdicts on the paper's claims, and reports/README.md.
    tracking: Logging to MLflow.
    support: Paths, the schema of params.yaml, and other helpers.

Commands, which are run as `python -m stages.NAME`: params, profile, study, parallel and tracking.
"""

import time
from pathlib import Path

from stages.support.process import is_run_as_command, prepare_process

# The start time of this process, taken before any code that can change a result is imported.
# Checkpoints use it to notice code that was edited while the stage was starting.
STARTED = time.time()
STUDIES = ("compression", "generation", "art")

# Released short names keep working: `stages.scoring`, for example, imports compression/scoring.py.
# For that, Python also looks for `stages.NAME` in these folders. The first match wins.
SHORT_NAME_FOLDERS = ("support", "training", "report", *STUDIES)
__path__ += [str(Path(__file__).parent / folder) for folder in SHORT_NAME_FOLDERS]

# `python -m stages.NAME` runs this file first, so this is the only place that comes before the
# stage's slow imports. A program that merely imports the package is left as it is.
if is_run_as_command():
    prepare_process()
