# The settings with which the Collage VAE in the package was trained.
seeds: 1
mnist: {validation_share: 0.0}  # all 60,000 digits are trained on
generation:
  tuned_betas: [1.0]
  nll_samples: 100
tuned_training:
  kl_warmup: 0.02
  training:
    steps: 16000
    batch_size: 64
    learning_rate: 3.0e-3
    weight_decay: 0.02
    warmup: 0.005
