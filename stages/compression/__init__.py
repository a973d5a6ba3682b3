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

The study uses these terms:

- A scene is a whole aerial image, and a crop is a square that is cut from it.
- A budget is one of two target bit rates, "low" or "medium".
- The compressor is the paper's model, and the tuned compressor is our variant of it. Both cut an
  image into tiles of the size of a training crop. The codec is a separate model, for .clg files.
- A range is a block of a tile. It is rebuilt from domains, which are either learned images or
  blocks of the same tile. Using the latter is called self-reference.
- PIFS (partitioned iterated function systems) is classic fractal coding. Augmented PIFS also
  searches the rotations of each domain.
- COIN fits a small network to each image, and stores its weights.

A script's `main` receives the params that its decorator names, in that order. Every training
declares `seed` and `device`, even if its `main` ignores them, because `resumable` reads them from
the job.
"""
