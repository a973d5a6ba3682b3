"""DVC's command line, with two changes that save most of a tiny stage's time.

Each stage is forked from a process that has the libraries loaded, though it still imports the
project's own code afresh. And dvc.lock is written once, at the end, and not after every stage.
"""

import gc
import importlib
import multiprocessing
import os
import runpy
import shlex
import sys
from functools import partial

import dvc.cli
import dvc.repo.reproduce
import dvc.stage.run

LIBRARIES = (
    "torch._dynamo",
    "matplotlib.figure",
    "mlflow.store.tracking.sqlalchemy_store",
    "skimage.metrics",
    "scipy.stats",
    "onnxruntime",
    "einops",
    "pydantic",
)


def run_in_this_process(command, cwd, env):
    """Do what a command of the form `python -m MODULE ARGUMENTS` would."""
    module, *arguments = shlex.split(command.removeprefix("python -m "))
    os.chdir(cwd)
    os.environ.update(env)
    sys.path[0] = cwd
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__", alter_sys=True)


def run_in_fork(_executable, command, cwd, env, **_options):
    """Stand in for the function with which DVC runs a command in a shell."""
    context = multiprocessing.get_context("fork")
    process = context.Process(target=run_in_this_process, args=(command, cwd, env))
    process.start()
    process.join()
    if process.exitcode != 0:
        raise dvc.stage.run.StageCmdFailedError(command, process.exitcode)


def reproduce_and_lock_once(reproduce, stages, **options):
    """Wrap the function with which DVC reproduces a list of stages."""
    if "repro_fn" in options:  # `dvc exp run` records each stage in its own way
        return reproduce(stages, **options)
    reproduced = reproduce(stages, repro_fn=lambda stage, **how: stage.reproduce(**how), **options)
    if reproduced:
        reproduced[0].dvcfile.dump_stages(reproduced, update_pipeline=False)
    return reproduced


if __name__ == "__main__":
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
    # Keep the garbage collector from scanning the libraries, both here and in the forks.
    gc.set_threshold(200_000)
    for library in LIBRARIES:
        importlib.import_module(library)
    gc.freeze()
    dvc.stage.run._run = run_in_fork
    dvc.repo.reproduce._reproduce = partial(reproduce_and_lock_once, dvc.repo.reproduce._reproduce)
    sys.exit(dvc.cli.main())
