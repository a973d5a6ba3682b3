"""The compression study: Neural Collages against other codecs, on crops of aerial scenes.

Most modules are the script of one stage in dvc.yaml. In the order of the pipeline:

- Data: `fetch_aerial`, `crop` and `codec_patches`.
- Training: `train_collage` (the paper's compressor), `train_tuned` (our variant) and `train_codec`.
- Scoring: a `score_*` script for each method, all built on `scoring`.
- Trials, which test the paper's claims: the `ablate_*` scripts, `score_trials` and `coin_longer`.
- Reports: `account`, `speedup`, `show_collage` and `evaluate`, and the `report` package.

Start with `train_collage`, and then read `scoring`. The study's params are defined in `schema`.

A script's `main` receives the params that its decorator names, in that order. A training may not
use `seed` and `device` itself, but it declares them because `resumable` reads them from the job.
"""
