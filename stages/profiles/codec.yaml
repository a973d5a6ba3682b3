# The settings of the model that ships in the package.
aerial:
  test_size: 1024
  train_crops: 1  # the codec cuts its own patches
codec:
  context_width: 96
  weaver_width: 48
  advisor_width: 64
  patches: 3000
  patch_size: 320
  crop_size: 128
  photos: [rocket, stereo_motorcycle, brick, grass]
  training:
    steps: 8000
    batch_size: 6
    learning_rate: 2.0e-3
    optimizer: muon
    weight_decay: 0.05
    warmup: 0.005
    decay: 0.85
