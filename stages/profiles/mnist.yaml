# The generative study. Every VAE trains for 25 epochs of the 57,000 digits left after validation.
seeds: 3  # at beta = 1; the other betas have one
mnist: {validation_share: 0.05}
generation:
  betas: [0.5, 0.7, 1.0, 1.2, 1.5]
  tuned_betas: [1.0]
  nll_samples: 20
vae_training:
  training: {steps: 22300, batch_size: 64, learning_rate: 6.0e-3}
tuned_training:
  training: {steps: 22300, batch_size: 64, learning_rate: 6.0e-3}
