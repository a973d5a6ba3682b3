# The study in reports/mnist, which trains every VAE on all of MNIST for the same number of steps.
seeds: 3
generation:
  betas: [0.5, 1.0, 1.5]
  tuned_betas: [1.0]
  nll_samples: 20
vae_training:
  training: {steps: 2600, batch_size: 64, learning_rate: 6.0e-3}
tuned_training:
  training: {steps: 2600, batch_size: 64, learning_rate: 6.0e-3}
