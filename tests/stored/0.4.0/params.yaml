# Settings for the whole pipeline. After an edit, `dvc repro` reruns only the affected stages.
# These values are sized for a laptop. `python -m stages.profile paper` switches to the paper's
# values, and `python -m stages.profile laptop` switches back.

seed: 0
# The number of seeds, counting up from `seed`, with which the claims are tested.
# A verdict needs two or more. A list, such as [1, 2], gives only the seeds with those numbers.
seeds: 1
device: auto  # auto, cpu, mps, cuda or cuda:N; auto tries CUDA, then MPS, then the CPU
precision: bfloat16  # of training on a GPU: bfloat16 where it is supported, or float32

# With more than one process in total, every training runs under torchrun, and each batch is split
# between the processes.
distributed:
  processes: 1  # per node: one for each GPU, or a few on the CPU. The paper used 2 GPUs.
  nodes: 1
  address: null  # HOST:PORT of the first node, if there are several nodes

# ---------------------------------------------------------------- compression

aerial:
  # A folder in DOTA's layout (train/images, val/images), or a plain folder of images. The pipeline
  # downloads six real scenes into data/samples/aerial. Write paths in full: ~ is not expanded.
  source: data/samples/aerial
  # The name of your data in the reports. With null, it is DOTA if the files are named like DOTA's,
  # and otherwise the name of the folder.
  name: null
  crop_size: 40  # side of the training crops and of the compressor's tiles, in pixels
  train_crops: 20000
  test_size: 480  # side of the held-out crops, in pixels
  test_count: 4
  test_placement: random  # centre (one crop per scene), random, or rotated (at a random angle too)
  # Crops on which sweeps are ranked. Their scenes are taken from the training scenes; 0 takes none.
  validation_count: 2
  validation_size: 240  # in pixels; no more than test_size is used

# The bits per pixel at which COIN, the standard codecs and the .clg codec are run.
rates:
  low: 0.4
  medium: 0.96
  curve: [0.2, 0.65]  # extra points for the rate-distortion curves (not used for COIN)

# The paper's compressor. A range is a block of the output. It is rebuilt from domains, which are
# larger blocks of the same tile or learned images.
compressor:
  self_reference: true  # false uses only the learned domains
  range_size: 20
  domain_size: 40
  domain_stride: 40  # domains overlap if this is less than domain_size
  rotations: false  # also use each domain rotated by 90, 180 and 270 degrees
  shared_maps: false  # use one set of weights for all colour channels
  gain: 30.0  # scale of the learned domains
  patch_size: 20  # side of the patch that the hypernetwork reads as one token
  mixer: {width: 48, blocks: 4, kernel: 3}
  unrolled_steps: 3  # collage steps during training; decoding iterates to the fixed point
  code_penalty: 1.0e-4  # weight of the mean squared code, which is added to the mean squared error
  training:
    steps: 1500
    batch_size: 64
    learning_rate: 3.0e-3
    optimizer: adamw  # adamw or muon; with muon, AdamW still trains biases and patches
    betas: [0.9, 0.99]  # AdamW's betas
    weight_decay: 0.0
    warmup: 0.02  # fraction of the steps over which the learning rate rises
    decay: 0.7  # final fraction of the steps over which the learning rate falls to zero
    clip: 1.0  # maximum gradient norm
    ema: 0.0  # decay of a moving average that replaces the final weights; 0 turns it off
    compile: false  # use torch.compile, which pays off in long trainings; see docs/long-runs.md

# The compressor's two bit budgets. In the paper, learned_domains is V and digits is epsilon.
collage_budgets:
  low: {learned_domains: 3, digits: 3}
  medium: {learned_domains: 10, digits: 3}

# Whether to repeat the compressor's test of self-reference on perfectly self-similar images. That
# takes three more trainings for each seed, and needs several seeds, which differ by several dB.
compressor_control: false

# Our tuned variant of the compressor. It is run at the bit rates in `rates`.
collage_tuned:
  range_size: null  # side of the largest ranges; null means the whole tile
  depth: 3  # how many times a range may be split in four, as long as its side is even
  learned_domains: 64  # maximum number for each range size
  bit_widths: true  # false gives all weights of a range the same number of bits
  self_reference: true  # false leaves out the attention to the tile's own domains
  attention_width: 16
  training:  # settings for training the attention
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

# Classical fractal compression with partitioned iterated function systems.
pifs:
  range_size: {low: 18, medium: 12}  # the side of a domain is twice as long
  domain_stride: 2  # in range sides: 2 tiles the image as in the paper, and 1 makes domains overlap

# COIN fits a small network to each image, and stores its weights.
coin:
  layers: 5  # hidden layers; their width is chosen to meet the bit rate
  steps: 800  # for each image and rate
  pixel_batch: 4096  # pixels per step; a smaller image is used whole
  learning_rate: 4.0e-4
  compile: false

# COIN is also followed on small crops, with its steps doubled until its PSNR stops rising.
coin_convergence:
  crops: [0]  # the numbers of the test crops whose middles are used
  budgets: [low]  # a verdict needs both low and medium
  size: 240  # in pixels
  doublings: 2  # at most

block_dct:
  block_size: {low: 16, medium: 10}

speedup:
  sizes: [512, 1024]  # image sides at which the compressor is timed against augmented PIFS

# A model for the .clg codec. Its results are reported as codec_trained.
codec:
  context_width: 64  # channels of the context model
  filter_width: 32  # channels of the post-filter, which computes the collage
  refiner_width: 32  # channels of the encoder's latent refiner
  # The old names of filter_width and refiner_width. A number here overrides the new name. They
  # are listed because `dvc exp run -S` accepts only keys that are in this file.
  weaver_width: null
  advisor_width: null
  self_reference: true  # false trains without the collage's self-referring term
  patches: 400  # number of patches of the training scenes that are kept in memory
  patch_size: 256
  crop_size: 128  # side of the crop that a step takes from a patch; a multiple of 64
  photos: [rocket, stereo_motorcycle, brick, grass]  # scikit-image photos to train on as well
  bfloat16: false  # train in mixed precision, if the GPU or CPU supports it in hardware
  # The network behind --scale. It is trained after the codec, and takes its other settings from
  # `training`. With width 0, the shipped model's magnifier is used instead.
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
  # A folder of IDX files, or of images of any size, grey or colour. The pipeline fills two folders
  # itself: data/samples/mnist with 5,000 real digits, and data/samples/mnist_full with all 70,000.
  source: data/samples/mnist
  test_share: 0.1  # fraction that is held out for testing, unless the data has its own split
  validation_share: 0.1  # fraction of the rest on which sweeps are ranked
  side: 28  # of the squares that the VAEs model; a multiple of 4, which their sizes must divide
  crops: null  # how many squares to cut from a folder's images; null resizes each image to one
  likelihood: auto  # bernoulli (binarized) or logistic (8 bits); auto is bernoulli for IDX files

generation:
  betas: [0.5, 1.0, 1.5]  # the KL weights at which collage_vae and vdvae are trained
  tuned_betas: [1.0]  # the KL weights at which collage_vae_tuned is trained
  nll_samples: 20  # importance samples for each test digit

vae_training:  # used for both collage_vae and vdvae
  kl_warmup: 0.1  # fraction of the steps over which the KL weight rises to beta; 0 turns it off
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
    compile: false

# The paper's Collage VAE and its baseline, vdvae, have about the same number of weights.
# Their levels are listed from fine to coarse, and each level has these keys:
#   size            side of the feature maps
#   width           channels
#   bottleneck      channels inside the blocks (optional)
#   kernel          kernel size of the blocks
#   encoder_blocks  residual blocks in the encoder
#   latent_blocks   blocks with latent variables in the decoder
#   latents         latent variables of each such block, at each position
collage_vae:
  levels:
    - {size: 7, width: 32, kernel: 3, encoder_blocks: 1, latent_blocks: 0, latents: 0}
    - {size: 1, width: 160, kernel: 1, encoder_blocks: 1, latent_blocks: 4, latents: 10}
  collage:
    range_size: 14
    overlap: 0  # pixels by which a range extends into its neighbours, fading out
    domain_size: 28
    domain_stride: 28
    learned_domains: 30
    gain: 400.0  # scale of the learned domains
    unrolled_steps: 2
    self_reference: true  # false uses only the learned domains

vdvae:
  levels:
    - {size: 28, width: 4, kernel: 1, encoder_blocks: 0, latent_blocks: 1, latents: 1}
    - {size: 7, width: 32, kernel: 3, encoder_blocks: 1, latent_blocks: 3, latents: 2}
    - {size: 1, width: 176, kernel: 1, encoder_blocks: 1, latent_blocks: 1, latents: 24}
  collage: null

tuned_training:  # used for collage_vae_tuned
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
    compile: false

collage_vae_tuned:
  levels:
    - size: 7
      width: 32
      bottleneck: 24
      kernel: 3
      encoder_blocks: 2
      latent_blocks: 3
      latents: 1
    - size: 1
      width: 128
      bottleneck: 128
      kernel: 1
      encoder_blocks: 1
      latent_blocks: 2
      latents: 10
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

# A photo or texture is either the path of your own image, or the name of one from scikit-image:
# astronaut, coffee, chelsea, rocket, camera, brick, grass, gravel, stereo_motorcycle.
fractalizer:
  photo: astronaut
  photo_size: 128  # the photo's central square is resized to this side
  photo_copies: 16  # number of ranges across the photo
  digit_copies: 7  # number of ranges across the digit: 2, 4, 7 or 14
  mixer: {width: 64, blocks: 4, kernel: 3}
  training:
    steps: 400
    batch_size: 1  # there is only one image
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
  copies: 3  # number of ranges across the photo
  texture_weight: 0.5  # weight of the texture
  image_weight: 1.0  # weight of the photo's own domains
  scale: 2

gallery:
  photo: astronaut
  digit_scale: 500  # magnification of the large digit in data/art
  zoom_size: 320
  zoom_frames: 48
