# The settings with which the codec model in the package was trained.
aerial:
  test_size: 256
  test_count: 1
  validation_count: 0  # all training scenes are trained on
  train_crops: 1  # the codec cuts its own patches
codec:
  context_width: 128
  filter_width: 64
  refiner_width: 64
  patches: 6000
  patch_size: 256
  crop_size: 128
  photos: []
  bfloat16: true
  magnifier: {width: 48, steps: 4000, learning_rate: 3.0e-3}
  training:
    steps: 26000
    batch_size: 16
    learning_rate: 2.0e-3
    optimizer: muon
    weight_decay: 0.05
    warmup: 0.004
    decay: 0.5
