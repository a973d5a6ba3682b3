# A first report in a few minutes: the compressor with its baselines, one VAE and a fractal.
seeds: 1
aerial:
  source: data/samples/aerial
  train_crops: 4000
  test_size: 240
  test_count: 2
  validation_count: 1
  validation_size: 120
rates: {curve: []}
compressor:
  training: {steps: 500}
coin: {steps: 400}
mnist: {source: data/samples/mnist}
generation: {tuned_betas: [1.0], nll_samples: 5}
tuned_training:
  training: {steps: 300}
fractalizer:
  training: {steps: 150}
