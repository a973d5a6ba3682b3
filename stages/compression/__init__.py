"""The compression study: Neural Collages against other codecs, on crops of aerial scenes.

Most modules are the script of one stage in dvc.yaml. In the order of the pipeline:

- Data: `fetch_aerial`, `crop` and `codec_patches`.
- Training: `train_collage` (the paper's compressor), `train_tuned` (our variant) and `train_codec`.
- Coding: a `code_*` script for each method, built on `held_out.coding`. It keeps bytes and images.
- Scoring: `score`. A method of your own can use `scoring` for both.
- Trials, which test the paper's claims: `ablate_*`, `score_trials`, `coin_longer`, `ceiling`
  and `far_domains`.
- Reports: `account`, `speedup`, `show_collage` and `evaluate`, and the `report` package.

Start with `train_collage`, and then read `held_out`. The study's params are defined in `schema`.

A script's `main` receives the params that its decorator names, in that order. A training may not
use `seed` and `device` itself, but it declares them because `resumable` reads them from the job.
"""
