# The pipeline's tests apply these values to params.yaml, so that every stage runs only briefly.
device: cpu
aerial:
  name: "a <b>test</b> | set"
  train_crops: 64
  test_size: 80
  test_count: 2
  test_placement: random
  validation_count: 1
rates: {curve: [2.0]}
compressor:
  mixer: {width: 8}
  training: {steps: 4, batch_size: 8, learning_rate: 2e-05}
collage_tuned:
  learned_domains: 4
  depth: 1
  attention_width: 2
  training:  # in full, because the params.yaml of older releases lacks this section
    steps: 2
    batch_size: 2
    learning_rate: 0.01
    optimizer: adamw
    betas: [0.9, 0.99]
    weight_decay: 0
    warmup: 0
    decay: 0
    clip: 1
    ema: 0
coin: {layers: 2, steps: 3, pixel_batch: 256}
compressor_control: true
coin_convergence: {crops: [0, 1], budgets: [low, medium], size: 40, doublings: 1}
speedup: {sizes: [96]}
codec:
  context_width: 8
  filter_width: 4
  refiner_width: 4
  patches: 4
  patch_size: 64
  crop_size: 64
  photos: [brick]
  magnifier: {width: 4, steps: 2}
  training: {steps: 2, batch_size: 2}
mnist: {validation_share: 0.2}
generation: {betas: [1], tuned_betas: [1.0], nll_samples: 2}
vae_training:
  training: {steps: 3, batch_size: 4, ema: 0.9}
tuned_training:
  training: {steps: 3, batch_size: 4}
fractalizer:
  photo_size: 32
  photo_copies: 8
  training: {steps: 3}
texturizer: {scale: 1}
gallery: {digit_scale: 3, zoom_size: 32, zoom_frames: 3}
