# The sweep in reports/mnist: all of MNIST, in a little over an hour on one core.
generation:
  betas: [0.5, 0.7, 1.0, 1.2, 1.5]
  tuned_betas: [1.0]
  nll_samples: 20
vae_training:
  training: {steps: 2600, batch_size: 128, learning_rate: 6.0e-3}
tuned_training:
  training: {steps: 4000, batch_size: 128, learning_rate: 6.0e-3}
