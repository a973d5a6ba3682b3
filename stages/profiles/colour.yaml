# A small Collage VAE of colour crops of 32 px, by default from the sample of aerial scenes.
seeds: 1
aerial: {source: data/samples/aerial}
mnist:
  source: data/samples/aerial
  side: 32
  crops: 8000
  likelihood: logistic
  test_share: 0.05
  validation_share: 0.02
generation: {tuned_betas: [1.0], nll_samples: 5}
tuned_training:
  training: {steps: 600, batch_size: 32, clip: 2000.0}
collage_vae_tuned:
  levels:
    - {size: 8, width: 48, bottleneck: 24, kernel: 3, encoder_blocks: 2, latent_blocks: 3, latents: 4}
    - {size: 1, width: 96, bottleneck: 96, kernel: 1, encoder_blocks: 1, latent_blocks: 2, latents: 12}
  collage: {range_size: 4, overlap: 2, domain_size: 16, domain_stride: 16, learned_domains: 12}
# The paper's two models are not trained here, but their sizes must fit the crops too.
collage_vae:
  levels:
    - {size: 8, width: 32, kernel: 3, encoder_blocks: 1, latent_blocks: 0, latents: 0}
    - {size: 1, width: 160, kernel: 1, encoder_blocks: 1, latent_blocks: 4, latents: 32}
  collage: {range_size: 16, domain_size: 32, domain_stride: 32}
vdvae:
  levels:
    - {size: 8, width: 48, kernel: 3, encoder_blocks: 1, latent_blocks: 3, latents: 4}
    - {size: 1, width: 96, kernel: 1, encoder_blocks: 1, latent_blocks: 1, latents: 24}
