"""Tests of `stages`. Most mirror a module or a package, and three cover the pipeline as a whole.

test_dependencies.py  checks `dvc.yaml` against the code, without running it
test_pipeline.py      runs every stage with tiny settings
test_long_runs.py     interrupts trainings, and runs them in several processes
"""
