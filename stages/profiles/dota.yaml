# The compression study, which scores the central 1024 px of ten held-out scenes.
seeds: 3
aerial:
  train_crops: 40000
  test_size: 1024
  test_count: 10
  test_placement: centre
  validation_count: 4
compressor:
  training: {steps: 2500}
compressor_control: true
coin_convergence: {crops: [0, 1, 2], budgets: [low, medium], size: 240, doublings: 9}
speedup:
  sizes: [1200, 2048]
