# The study in reports/dota, which scores the central 1024 px of ten held-out scenes.
seeds: 3
aerial:
  train_crops: 40000
  test_size: 1024
  test_count: 10
  test_placement: centre
compressor:
  training: {steps: 2500}
speedup:
  sizes: [1200, 2048]
