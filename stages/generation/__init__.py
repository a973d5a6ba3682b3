"""The generative study: Collage VAEs against a VDVAE, on binarized MNIST or on your own images.

Most modules are the script of one stage in dvc.yaml. In the order of the pipeline:

- Data: `fetch_mnist` and `digits`.
- The sweep over β, the weight of the KL term: `train_vae` and `score_vae`.
- Trials, which test the paper's claims: `ablate_vae` and `half_vae`.
- Reports: `report_generation`, and the `report` package.

Start with `train_vae`. The study's params are defined in `schema`.

The baseline, VDVAE, is Child's very deep VAE. A model's rate is its KL term, and its distortion is
its reconstruction loss. Both are in nats, and their sum is the negative ELBO. Names such as
`digits` and `mnist` stand for the study's images, even if those come from your own folder.

A script's `main` receives the params that its decorator names, in that order. Every training
declares `seed` and `device`, even if its `main` does not use them, because `resumable` reads them
from the job.
"""
