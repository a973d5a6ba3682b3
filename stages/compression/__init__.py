"""The compression study: Neural Collages against other codecs, on crops of aerial scenes.

Most modules are the script of one stage in dvc.yaml. In the order of the pipeline:

- Data: `fetch_aerial`, `crop` and `codec_patches`.
- Training: `train_collage` (the paper's compressor), `train_tuned` (our variant) and `train_codec`.
- Coding: a `code_*` script for each method, built on `held_out.coding`. It saves each crop's
  compressed bytes and decoded image.
- Scoring: `score`. To code and score a method of your own in one stage, use `scoring`.
- Trials, which test the paper's claims: `ablate_*`, `score_trials`, `coin_longer`, `ceiling`
  and `far_domains`.
- Reports: `account`, `speedup`, `show_collage` and `evaluate`, and the `report` package.

Start with `train_collage`, and then read `held_out`. The study's params are defined in `schema`.

A script's `main` receives the params that its decorator names, in that order. Every training
declares `seed` and `device`, even if its `main` ignores them, because `resumable` reads them from
the job.
"""
