# The paper's full-size settings. They need several days on a GPU. Data sources are not changed.
aerial:
  train_crops: 80000
  test_size: 1200
  test_count: 10
  test_placement: rotated
compressor:
  training: {steps: 6250}  # five epochs
collage_budgets:
  medium: {digits: 4}
coin:
  layers: 10
  steps: 50000
  pixel_batch: 1440000
  learning_rate: 2.0e-4
speedup:
  sizes: [1200, 2048]
generation:
  betas: [0.5, 0.7, 1.0, 1.2, 1.5]
  nll_samples: 1000
vae_training:
  kl_warmup: 0.0
  training:
    steps: 3750000  # 2,000 epochs
    batch_size: 32
    learning_rate: 1.0e-4
    optimizer: adamw
    betas: [0.9, 0.9]
    warmup: 0.0
    decay: 0.0
collage_vae:
  levels:
    - {size: 28, width: 128, kernel: 3, encoder_blocks: 2, latent_blocks: 0, latents: 0}
    - {size: 7, width: 128, kernel: 3, encoder_blocks: 2, latent_blocks: 0, latents: 0}
    - {size: 1, width: 128, kernel: 1, encoder_blocks: 1, latent_blocks: 4, latents: 64}
vdvae:
  levels:
    - {size: 28, width: 64, kernel: 3, encoder_blocks: 2, latent_blocks: 1, latents: 16}
    - {size: 7, width: 64, kernel: 3, encoder_blocks: 2, latent_blocks: 3, latents: 16}
    - {size: 1, width: 64, kernel: 1, encoder_blocks: 1, latent_blocks: 1, latents: 16}
fractalizer:
  training: {steps: 5000}
