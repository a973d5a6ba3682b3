"""One thin script per stage of dvc.yaml. Run them as `python -m stages.NAME` from the project's root."""
