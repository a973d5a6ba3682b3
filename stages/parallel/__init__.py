"""`python -m stages.parallel` does what `dvc repro` does, but runs independent stages at once.

Start with `schedule`, which decides which stage runs when. It uses `pipeline` for DVC's bookkeeping
and `workers` to hand a stage to Dask. On the worker, `command` runs and supervises the stage.
"""
