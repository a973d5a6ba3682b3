"""DVC's command line, but its stages are forked from a process that has the large libraries loaded.

Importing those would take most of a tiny stage's time. The project's own code is read anew by every stage.
"""

import gc
import importlib
import multiprocessing
import os
import runpy
import shlex
import sys

import dvc.cli
import dvc.stage.run

LIBRARIES = (
    *(
        "torch._dynamo",
        "matplotlib.figure",
        "mlflow.store.tracking.sqlalchemy_store",
        "skimage.metrics",
        "scipy.stats",
    ),
    *("onnxruntime", "einops", "pydantic"),
)


def stage(command, cwd, env):
    _, _, module, *arguments = shlex.split(command)
    os.chdir(cwd)
    os.environ.update(env)
    sys.path[0], sys.argv[1:] = cwd, arguments
    runpy.run_module(module, run_name="__main__", alter_sys=True)


def fork(_, command, cwd, env, **__):
    (
        process := multiprocessing.get_context("fork").Process(
            target=stage, args=(command, cwd, env)
        )
    ).start()
    process.join()
    if process.exitcode:
        raise dvc.stage.run.StageCmdFailedError(command, process.exitcode)


if __name__ == "__main__":
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    gc.set_threshold(200_000)
    for library in LIBRARIES:
        importlib.import_module(library)
    gc.freeze()
    dvc.stage.run._run = fork
    sys.exit(dvc.cli.main())
