"""`python -m stages.parallel`: as `dvc repro`, with independent stages side by side on Dask."""
