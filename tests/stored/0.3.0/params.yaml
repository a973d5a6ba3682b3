# Settings of the whole pipeline. Edit them and run `dvc repro`: only what they affect runs again.
# The values here are sized for a laptop. `python -m stages.profile paper` switches to the paper's, `laptop` back.

seed: 0
seeds: 1  # how many, from `seed` on, the claims' comparisons are trained with; two or more give intervals
device: auto  # auto (CUDA, else MPS, else the CPU), cpu, mps, cuda or cuda:N

# With more than one process in all, every training runs under torchrun, and the processes share each batch.
distributed:
  processes: 1  # on each node: one for each GPU, or a few on the CPU. The paper used 2 GPUs.
  nodes: 1
  address: null  # with several nodes: the first one's HOST:PORT

# ---------------------------------------------------------------- compression

aerial:
  # A folder in DOTA's layout (train/images, val/images) or a plain folder of images.
  # data/samples/aerial is filled for you with six real scenes. Write paths in full: ~ is not expanded.
  source: data/samples/aerial
  name: null  # what reports call your own data; null says DOTA for DOTA's file names, else the folder's name
  crop_size: 40  # side of the training crops, and of the compressor's tiles
  train_crops: 20000
  test_size: 480  # side of the held-out crops
  test_count: 4
  test_placement: random  # centre (one crop a scene), random, or rotated (random, at a random angle)

# Bits per pixel at which COIN, the standard codecs and the .clg codec are run.
rates:
  low: 0.4
  medium: 0.96
  curve: [0.2, 0.65]  # further points of the rate-distortion curves (COIN has none)

compressor:
  self_reference: true  # false leaves only the learned domains
  range_size: 20
  domain_size: 40
  domain_stride: 40  # less than domain_size makes domains overlap
  rotations: false  # also offer each domain turned by 90, 180 and 270 degrees
  shared_maps: false  # one set of weights for all colour channels
  gain: 30.0  # scale of the learned domains
  patch_size: 20  # pixels a side that the hypernetwork reads as one token
  mixer: {width: 48, blocks: 4, kernel: 3}
  unrolled_steps: 3  # collage steps during training; decoding runs to the fixed point
  code_penalty: 1.0e-4  # weight of the mean squared code beside the mean squared error
  training:
    steps: 1500
    batch_size: 64
    learning_rate: 3.0e-3
    optimizer: adamw  # adamw, or muon (which leaves biases and patches to AdamW)
    betas: [0.9, 0.99]  # of AdamW
    weight_decay: 0.0
    warmup: 0.02  # share of the steps over which the learning rate rises
    decay: 0.7  # share of the steps, at the end, over which it falls to zero
    clip: 1.0  # largest gradient norm
    ema: 0.0  # decay of a running average that replaces the weights at the end; 0 turns it off

collage_budgets:  # learned_domains is the paper's V, digits its epsilon
  low: {learned_domains: 3, digits: 3}
  medium: {learned_domains: 10, digits: 3}

# Our variant of the compressor. It is run at `rates`.
collage_tuned:
  range_size: null  # of the largest ranges; null is the whole tile
  depth: 3  # how often a range may be split in four, as long as its side is even
  learned_domains: 64  # the most for each size of range
  bit_widths: true  # false gives all weights of a range the same number of bits
  self_reference: true  # false leaves out the attention to the tile's own domains
  attention_width: 16
  training:  # of the attention
    steps: 150
    batch_size: 16
    learning_rate: 2.0e-2
    optimizer: adamw
    betas: [0.9, 0.99]
    weight_decay: 0.0
    warmup: 0.02
    decay: 0.7
    clip: 1.0
    ema: 0.0

pifs:
  range_size: {low: 18, medium: 12}  # domains have twice the side
  domain_stride: 2  # in range sides: 2 tiles the image as in the paper, 1 overlaps the domains

coin:
  layers: 5  # hidden layers; their width follows from the rate
  steps: 800  # for each image and rate
  pixel_batch: 4096  # pixels a step; the whole image if it has no more
  learning_rate: 4.0e-4

block_dct:
  block_size: {low: 16, medium: 10}

speedup:
  sizes: [512, 1024]  # sides at which the compressor is timed against augmented PIFS

# The .clg codec's model, which the reports call codec_trained.
codec:
  context_width: 64  # channels of the context model
  weaver_width: 32  # channels of the post-filter, which makes the collage
  advisor_width: 32  # channels of the encoder's latent refiner
  self_reference: true  # false trains without the collage's self-referring term
  patches: 400  # pieces of the training scenes that are held in memory
  patch_size: 256
  crop_size: 128  # what one step sees of a patch; a multiple of 64
  photos: [rocket, stereo_motorcycle, brick, grass]  # from scikit-image, mixed into the training data
  bfloat16: false  # train in mixed precision, on a GPU or a CPU that has it in hardware
  # Trained afterwards, for --scale, with the other settings of `training`. Width 0 borrows the shipped model's.
  magnifier: {width: 24, steps: 200, learning_rate: 5.0e-3}
  training:
    steps: 500
    batch_size: 6
    learning_rate: 5.0e-3
    optimizer: muon
    betas: [0.9, 0.99]
    weight_decay: 0.0
    warmup: 0.02
    decay: 0.7
    clip: 1.0
    ema: 0.0

# ---------------------------------------------------------------- generation

mnist:
  # A folder of IDX files, packed or not. Two folders are filled for you: data/samples/mnist with
  # 5,000 real digits, and data/samples/mnist_full with torchvision's download of all 70,000.
  source: data/samples/mnist
  test_share: 0.1  # held out of the 5,000; IDX files bring their own split

generation:
  betas: [0.5, 1.0, 1.5]  # the KL weights at which collage_vae and vdvae are trained
  tuned_betas: [1.0]  # the same for collage_vae_tuned
  nll_samples: 20  # importance samples for each test digit

vae_training:  # of collage_vae and vdvae alike
  kl_warmup: 0.1  # share of the steps over which the KL weight rises to beta; 0 turns it off
  training:
    steps: 500
    batch_size: 64
    learning_rate: 6.0e-3
    optimizer: muon
    betas: [0.9, 0.99]
    weight_decay: 0.0
    warmup: 0.02
    decay: 0.7
    clip: 200.0
    ema: 0.0

# Levels run from fine to coarse. Each has its side, its channels, its blocks' kernel, its residual
# blocks on the way up, its latent blocks on the way down, and their latents at each position.
# `bottleneck` may give the channels inside its blocks. The two swept models have about the same number of weights.
collage_vae:
  levels:
    - {size: 7, width: 32, kernel: 3, encoder_blocks: 1, latent_blocks: 0, latents: 0}
    - {size: 1, width: 160, kernel: 1, encoder_blocks: 1, latent_blocks: 4, latents: 10}
  collage:
    range_size: 14
    overlap: 0  # pixels by which a range reaches into its neighbours and fades out
    domain_size: 28
    domain_stride: 28
    learned_domains: 30
    gain: 400.0  # scale of the learned domains
    unrolled_steps: 2
    self_reference: true  # false leaves only the learned domains

vdvae:
  levels:
    - {size: 28, width: 4, kernel: 1, encoder_blocks: 0, latent_blocks: 1, latents: 1}
    - {size: 7, width: 32, kernel: 3, encoder_blocks: 1, latent_blocks: 3, latents: 2}
    - {size: 1, width: 176, kernel: 1, encoder_blocks: 1, latent_blocks: 1, latents: 24}
  collage: null

tuned_training:
  kl_warmup: 0.1
  training:
    steps: 500
    batch_size: 64
    learning_rate: 6.0e-3
    optimizer: muon
    betas: [0.9, 0.99]
    weight_decay: 0.0
    warmup: 0.02
    decay: 0.7
    clip: 200.0
    ema: 0.0

collage_vae_tuned:
  levels:
    - {size: 7, width: 32, bottleneck: 24, kernel: 3, encoder_blocks: 2, latent_blocks: 3, latents: 1}
    - {size: 1, width: 128, bottleneck: 128, kernel: 1, encoder_blocks: 1, latent_blocks: 2, latents: 10}
  collage:
    range_size: 4
    overlap: 2
    domain_size: 16
    domain_stride: 12
    learned_domains: 16
    gain: 300.0
    unrolled_steps: 2
    self_reference: true

# ---------------------------------------------------------------- art

# A photo or a texture is the path of your own image, or one of scikit-image's:
# astronaut, coffee, chelsea, rocket, camera, brick, grass, gravel, stereo_motorcycle.
fractalizer:
  photo: astronaut
  photo_size: 128  # its central square is reduced to this side
  photo_copies: 16  # ranges across the photo
  digit_copies: 7  # ranges across the digit: 2, 4, 7 or 14
  mixer: {width: 64, blocks: 4, kernel: 3}
  training:
    steps: 400
    batch_size: 1  # there is one image
    learning_rate: 1.0e-2
    optimizer: adamw
    betas: [0.9, 0.99]
    weight_decay: 0.0
    warmup: 0.05
    decay: 0.7
    clip: 1.0
    ema: 0.0

texturizer:
  photo: chelsea
  texture: gravel
  copies: 3  # ranges across
  texture_weight: 0.5  # of the texture, beside...
  image_weight: 1.0  # ...that of the photo's own domains
  scale: 2

gallery:
  photo: astronaut
  digit_scale: 500  # of the large digit in data/art
  zoom_size: 320
  zoom_frames: 48
