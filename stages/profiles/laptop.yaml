# The default value of every key that paper.yaml changes.
aerial:
  train_crops: 20000
  test_size: 480
  test_count: 4
  test_placement: random
compressor:
  training:
    steps: 1500
collage_budgets:
  medium:
    digits: 3
coin:
  layers: 5
  steps: 800
  pixel_batch: 4096
  learning_rate: 4.0e-4
speedup:
  sizes: [512, 1024]
generation:
  betas: [0.5, 1.0, 1.5]
  nll_samples: 20
vae_training:
  kl_warmup: 0.1
  training:
    steps: 500
    batch_size: 64
    learning_rate: 6.0e-3
    optimizer: muon
    betas: [0.9, 0.99]
    warmup: 0.02
    decay: 0.7
collage_vae:
  levels:
    - {size: 7, width: 32, kernel: 3, encoder_blocks: 1, latent_blocks: 0, latents: 0}
    - {size: 1, width: 160, kernel: 1, encoder_blocks: 1, latent_blocks: 4, latents: 10}
vdvae:
  levels:
    - {size: 28, width: 4, kernel: 1, encoder_blocks: 0, latent_blocks: 1, latents: 1}
    - {size: 7, width: 32, kernel: 3, encoder_blocks: 1, latent_blocks: 3, latents: 2}
    - {size: 1, width: 176, kernel: 1, encoder_blocks: 1, latent_blocks: 1, latents: 24}
fractalizer:
  training:
    steps: 400
