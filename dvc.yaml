# The pipeline: three studies (compression, generation, art), and a report on them.
#
# Each stage's `deps` list its data, then its code in stages/, then the parts of collage/ that it
# uses. Helper modules that cannot change a result are left out; stages/support/dependencies.py
# names them. A stage that trains lists single files where a whole folder would make it retrain
# needlessly. tests/stages/test_dependencies.py checks all `deps` and `params` against the code.
#
# `meta: {alone: true}` marks a stage that measures times. `python -m stages.parallel` runs no
# other stage while it runs.
stages:
  start:
    desc: Check params.yaml and the tracking server, and write the optional settings to files.
    cmd: python -m stages.start
    deps: [stages/start.py]
    params:
      - params.yaml:
    outs: [data/processes.json, data/settings]

  # -------------------------------------------------------------- compression

  fetch_aerial:
    desc: Download the sample scenes, unless aerial.source points to other data.
    cmd: python -m stages.compression.fetch_aerial
    deps: [stages/compression/fetch_aerial.py, collage/datasets/wheels.py]
    params: [aerial.source]
    outs: [data/samples/aerial]

  crop:
    desc: Split the scenes, and cut them into training crops and held-out crops.
    cmd: python -m stages.compression.crop
    deps: [
      "${aerial.source}",
      stages/compression/crop.py,
      collage/arrays, collage/datasets/aerial.py, collage/images]
    params: [seed, aerial]
    outs:
      - data/crops/train.npy
      - data/crops/test
      - data/crops/train_scenes.json
      - data/crops/about.json

  train_collage:
    foreach: [low, medium]
    do:
      desc: Train the paper's compressor at one bit budget.
      cmd: python -m stages.compression.train_collage ${item}
      deps: [
        data/processes.json, data/crops/train.npy,
        stages/compression/train_collage.py, stages/training/trainer.py,
        collage/compressor/network.py, collage/compressor/training.py, collage/nn,
        collage/operator, collage/training]
      params: [seed, device, compressor, "collage_budgets.${item}"]
      outs:
        - data/models/collage_${item}.safetensors
        - data/models/collage_${item}.json
        - data/timings/collage_${item}.json

  train_collage_tuned:
    desc: Train the tuned compressor at both bit budgets.
    cmd: python -m stages.compression.train_tuned
    deps: [
      data/processes.json, data/settings/collage_tuned.json, data/crops/train.npy,
      stages/compression/train_tuned.py, stages/training/trainer.py,
      collage/compressor/network.py, collage/compressor/tuned/network, collage/nn,
      collage/operator, collage/training]
    params: [seed, device, rates.low, rates.medium]
    outs:
      - data/models/collage_tuned_low.safetensors
      - data/models/collage_tuned_low.json
      - data/models/collage_tuned_medium.safetensors
      - data/models/collage_tuned_medium.json
      - data/timings/collage_tuned_low.json
      - data/timings/collage_tuned_medium.json

  collage:
    desc: Score the paper's compressor on the held-out crops.
    meta: {alone: true}
    cmd: python -m stages.compression.score_collage
    deps: [
      data/crops/test, data/models/collage_low.safetensors, data/models/collage_medium.safetensors,
      data/timings/collage_low.json, data/timings/collage_medium.json,
      stages/compression/score_collage.py, stages/compression/held_out.py,
      stages/compression/scoring.py,
      collage/arrays, collage/compressor, collage/evaluation, collage/images, collage/nn,
      collage/operator]
    params: [device]
    outs: [data/results/collage]

  collage_tuned:
    desc: Score the tuned compressor on the held-out crops.
    meta: {alone: true}
    cmd: python -m stages.compression.score_collage collage_tuned
    deps: [
      data/crops/test, data/models/collage_tuned_low.safetensors,
      data/models/collage_tuned_medium.safetensors, data/timings/collage_tuned_low.json,
      data/timings/collage_tuned_medium.json,
      stages/compression/score_collage.py, stages/compression/held_out.py,
      stages/compression/scoring.py,
      collage/arrays, collage/compressor, collage/evaluation, collage/images, collage/nn,
      collage/operator]
    params: [device]
    outs: [data/results/collage_tuned]

  pifs:
    foreach: [pifs, pifs_augmented]
    do:
      desc: Score classical fractal compression (PIFS), which searches for the best domains.
      meta: {alone: true}
      cmd: python -m stages.compression.score_pifs ${item}
      deps: [
        data/crops/test,
        stages/compression/score_pifs.py, stages/compression/held_out.py,
        stages/compression/scoring.py,
        collage/arrays, collage/baselines/pifs.py, collage/evaluation, collage/operator]
      params: [device, pifs]
      outs: ["data/results/${item}"]

  coin:
    desc: Score COIN, which trains a network for each crop.
    meta: {alone: true}
    cmd: python -m stages.compression.score_coin
    deps: [
      data/processes.json, data/crops/test,
      stages/compression/score_coin.py, stages/compression/held_out.py,
      stages/compression/scoring.py, stages/training/trainer.py,
      collage/arrays/bits.py, collage/arrays/extent.py, collage/arrays/tensors.py,
      collage/baselines/coin.py, collage/evaluation/methods.py, collage/evaluation/metrics.py,
      collage/evaluation/rate_distortion.py,
      collage/training]
    params: [seed, device, rates.low, rates.medium, coin]
    outs: [data/results/coin]

  block_dct:
    desc: Score the paper's block-DCT baseline.
    meta: {alone: true}
    cmd: python -m stages.compression.score_block_dct
    deps: [
      data/crops/test,
      stages/compression/score_block_dct.py, stages/compression/held_out.py,
      stages/compression/scoring.py,
      collage/arrays, collage/baselines/block_dct.py, collage/evaluation]
    params: [block_dct]
    outs: [data/results/block_dct]

  standard:
    foreach: [jpeg, webp, jpeg2000, avif]
    do:
      desc: Score a standard image codec.
      meta: {alone: true}
      cmd: python -m stages.compression.score_standard ${item}
      deps: [
        data/crops/test,
        stages/compression/score_standard.py, stages/compression/held_out.py,
        stages/compression/scoring.py,
        collage/arrays, collage/baselines/standard.py, collage/evaluation]
      params: [rates]
      outs: ["data/results/${item}"]

  codec_patches:
    desc: Cut the larger patches on which the .clg codec trains.
    cmd: python -m stages.compression.codec_patches
    deps: [
      "${aerial.source}", data/crops/train_scenes.json,
      stages/compression/codec_patches.py,
      collage/arrays, collage/datasets, collage/images]
    params: [seed, aerial.source, codec.patches, codec.patch_size, codec.photos]
    outs: [data/crops/codec.npz]

  train_codec:
    desc: Train a model for the .clg codec, and then its magnifier.
    cmd: python -m stages.compression.train_codec
    deps: [
      data/processes.json, data/crops/codec.npz,
      stages/compression/train_codec.py, stages/training/trainer.py,
      collage/codec/model, collage/codec/network, collage/training]
    params: [seed, device, codec]
    outs: [data/models/codec.safetensors, data/models/codec.json, data/timings/codec.json]

  codec_trained:
    desc: Score the .clg codec with the model from train_codec.
    meta: {alone: true}
    cmd: python -m stages.compression.score_codec codec_trained
    deps: [
      data/crops/test, data/models/codec.safetensors, data/timings/codec.json,
      stages/compression/score_codec.py, stages/compression/held_out.py,
      stages/compression/scoring.py,
      collage/arrays, collage/codec, collage/evaluation, collage/images, collage/operator]
    params: [rates]
    outs: [data/results/codec_trained]

  codec:
    desc: Score the .clg codec with the model that ships in the package.
    meta: {alone: true}
    cmd: python -m stages.compression.score_codec codec
    deps: [
      data/crops/test, collage/models,
      stages/compression/score_codec.py, stages/compression/held_out.py,
      stages/compression/scoring.py,
      collage/arrays, collage/codec, collage/evaluation, collage/images, collage/operator]
    params: [rates]
    outs: [data/results/codec]

  account:
    desc: Compare the bit count from the paper's appendix with the bytes actually written.
    cmd: python -m stages.compression.account
    deps: [
      data/crops/test, data/models/collage_low.safetensors, data/models/collage_medium.safetensors,
      stages/compression/account.py, stages/compression/held_out.py,
      collage/arrays, collage/compressor, collage/images, collage/nn, collage/operator]
    metrics:
      - reports/accounting.json: {cache: false}

  speedup:
    desc: Time the compressor against augmented PIFS at several image sizes.
    meta: {alone: true}
    cmd: python -m stages.compression.speedup
    deps: [
      data/crops/test, data/models/collage_medium.safetensors,
      data/models/collage_tuned_medium.safetensors,
      stages/compression/speedup.py, stages/compression/held_out.py,
      collage/arrays, collage/baselines/pifs.py, collage/compressor, collage/evaluation,
      collage/images, collage/nn, collage/operator]
    params: [device, pifs, speedup]
    outs:
      - reports/speedup.json: {cache: false}

  show_collage:
    desc: Draw the compressors' learned domains, decoding steps and partitions.
    cmd: python -m stages.compression.show_collage
    deps: [
      data/crops/test, data/models/collage_low.safetensors, data/models/collage_medium.safetensors,
      data/models/collage_tuned_low.safetensors, data/models/collage_tuned_medium.safetensors,
      stages/compression/show_collage.py, stages/compression/held_out.py,
      stages/report/plotting.py,
      collage/arrays, collage/compressor, collage/evaluation, collage/images, collage/nn,
      collage/operator]
    params: [seed]
    outs:
      - reports/collage: {cache: false}

  evaluate:
    desc: Collect the results of all methods into tables and plots.
    cmd: python -m stages.compression.evaluate
    deps: [
      data/crops/test, data/crops/about.json, data/results,
      stages/compression/evaluate.py, stages/compression/held_out.py, stages/compression/report,
      stages/report,
      collage/arrays]
    params: [coin]
    metrics:
      - reports/compression.json: {cache: false}
    outs:
      # Times differ from run to run, so they are outputs and not metrics.
      - reports/timing.json: {cache: false}
      - reports/rate_distortion.json: {cache: false}
      - reports/compression: {cache: false}

  ablate_collage:
    desc: Retrain the paper's compressor for each seed, with and without self-reference.
    cmd: python -m stages.compression.ablate_collage
    deps: [
      data/processes.json, data/settings/seeds.json, data/crops/train.npy,
      data/models/collage_low.safetensors, data/models/collage_medium.safetensors,
      stages/compression/ablate_collage.py, stages/compression/controls.py,
      stages/compression/train_collage.py, stages/training/trainer.py,
      collage/compressor/network.py, collage/compressor/training.py, collage/datasets/synthetic.py,
      collage/nn, collage/operator, collage/training]
    params: [seed, device, compressor, collage_budgets]
    outs: [data/trials/collage]

  ablate_tuned:
    desc: Retrain the tuned compressor for each seed, changing one feature at a time.
    cmd: python -m stages.compression.ablate_tuned
    deps: [
      data/processes.json, data/settings/seeds.json, data/settings/collage_tuned.json,
      data/crops/train.npy, data/models/collage_tuned_low.safetensors,
      data/models/collage_tuned_medium.safetensors,
      stages/compression/ablate_tuned.py, stages/compression/controls.py,
      stages/compression/train_tuned.py, stages/training/trainer.py,
      collage/compressor/network.py, collage/compressor/tuned/network,
      collage/datasets/synthetic.py, collage/nn, collage/operator, collage/training]
    params: [seed, device, rates.low, rates.medium]
    outs: [data/trials/tuned]

  ablate_codec:
    desc: Retrain the codec for each seed, with and without self-reference.
    cmd: python -m stages.compression.ablate_codec
    deps: [
      data/processes.json, data/settings/seeds.json, data/crops/codec.npz,
      data/models/codec.safetensors,
      stages/compression/ablate_codec.py, stages/compression/train_codec.py,
      stages/training/trainer.py,
      collage/codec/model, collage/codec/network, collage/training]
    params: [seed, device, codec]
    outs: [data/trials/codec]

  score_trials:
    desc: Score the retrained models, and compare magnified images with the originals.
    cmd: python -m stages.compression.score_trials
    deps: [
      data/crops/test, data/trials/collage, data/trials/tuned, data/trials/codec, collage/models,
      stages/compression/score_trials.py, stages/compression/controls.py,
      stages/compression/held_out.py, stages/report/trials.py,
      collage/arrays, collage/codec, collage/compressor, collage/datasets/synthetic.py,
      collage/evaluation, collage/images, collage/nn, collage/operator]
    params: [device, rates.low, rates.medium]
    outs:
      - reports/trials/collage.json: {cache: false}
      - reports/trials/tuned.json: {cache: false}
      - reports/trials/codec.json: {cache: false}
      - reports/trials/magnification.json: {cache: false}

  coin_longer:
    desc: Train COIN on one crop for ten times as many steps.
    cmd: python -m stages.compression.coin_longer
    deps: [
      data/processes.json, data/crops/test,
      stages/compression/coin_longer.py, stages/compression/held_out.py, stages/report/trials.py,
      stages/training/trainer.py,
      collage/arrays/bits.py, collage/arrays/tensors.py, collage/baselines/coin.py,
      collage/evaluation/metrics.py,
      collage/evaluation/rate_distortion.py, collage/training]
    params: [seed, device, rates.low, coin]
    outs:
      - reports/trials/coin.json: {cache: false}

  # -------------------------------------------------------------- generation

  fetch_mnist:
    desc: Download the digits, unless mnist.source points to other data.
    cmd: python -m stages.generation.fetch_mnist
    deps: [stages/generation/fetch_mnist.py, collage/datasets/mnist.py, collage/datasets/wheels.py]
    params: [mnist.source]
    outs: [data/samples/mnist, data/samples/mnist_full]

  digits:
    desc: Split the digits into a training set and a binarized test set.
    cmd: python -m stages.generation.digits
    deps: ["${mnist.source}", stages/generation/digits.py, collage/datasets/mnist.py]
    params: [seed, mnist]
    outs: [data/digits/train.npy, data/digits/test.npy, data/digits/about.json]

  train_vae:
    matrix:
      model: [collage_vae, vdvae]
      beta: ${generation.betas}
    desc: Train the paper's Collage VAE, or its baseline, at one KL weight.
    cmd: python -m stages.generation.train_vae ${item.model} vae_training ${item.beta}
    deps: &train_vae [
      data/processes.json, data/settings/seeds.json, data/digits/train.npy,
      stages/generation/train_vae.py, stages/training/trainer.py,
      collage/generative/likelihoods.py, collage/generative/heads.py, collage/generative/hierarchy.py,
      collage/generative/models.py, collage/generative/training.py, collage/nn/head.py,
      collage/operator, collage/training]
    params: [seed, device, "${item.model}", vae_training]
    outs:
      - data/vaes/${item.model}_beta_${item.beta}.safetensors
      - data/vaes/${item.model}_beta_${item.beta}.json
      - data/trials/vaes/${item.model}_beta_${item.beta}

  score_vae:
    matrix:
      model: [collage_vae, vdvae]
      beta: ${generation.betas}
    desc: Measure a VAE's ELBO and likelihood on the test digits.
    cmd: python -m stages.generation.score_vae ${item.model} ${item.beta}
    deps: [
      data/digits/test.npy, "data/vaes/${item.model}_beta_${item.beta}.safetensors",
      "data/trials/vaes/${item.model}_beta_${item.beta}",
      stages/generation/score_vae.py, stages/generation/held_out.py,
      collage/arrays, collage/evaluation, collage/generative, collage/nn, collage/operator]
    params: [seed, device, generation.nll_samples]
    outs: ["data/vae_scores/${item.model}_beta_${item.beta}.json"]

  train_tuned_vae:
    foreach: ${generation.tuned_betas}
    do:
      desc: Train the tuned Collage VAE at one KL weight.
      cmd: python -m stages.generation.train_vae collage_vae_tuned tuned_training ${item}
      deps: *train_vae
      params: [seed, device, collage_vae_tuned, tuned_training]
      outs:
        - data/vaes/collage_vae_tuned_beta_${item}.safetensors
        - data/vaes/collage_vae_tuned_beta_${item}.json
        - data/trials/vaes/collage_vae_tuned_beta_${item}

  score_tuned_vae:
    foreach: ${generation.tuned_betas}
    do:
      desc: Measure the tuned VAE's ELBO and likelihood on the test digits.
      cmd: python -m stages.generation.score_vae collage_vae_tuned ${item}
      deps: [
        data/digits/test.npy, "data/vaes/collage_vae_tuned_beta_${item}.safetensors",
        "data/trials/vaes/collage_vae_tuned_beta_${item}",
        stages/generation/score_vae.py, stages/generation/held_out.py,
        collage/arrays, collage/evaluation, collage/generative, collage/nn, collage/operator]
      params: [seed, device, generation.nll_samples]
      outs: ["data/vae_scores/collage_vae_tuned_beta_${item}.json"]

  report_generation:
    desc: Collect the results of all VAEs into tables, plots and samples.
    cmd: python -m stages.generation.report_generation
    deps: [
      data/digits/test.npy, data/digits/about.json, data/vaes, data/vae_scores,
      collage/models/vae/digits.safetensors,
      stages/generation/report_generation.py, stages/generation/held_out.py,
      stages/generation/report, stages/report/plotting.py, stages/report/trials.py,
      collage/arrays, collage/evaluation, collage/generative, collage/nn, collage/operator]
    params: [seed, generation, vae_training, tuned_training]
    metrics:
      - reports/generation.json: {cache: false}
    outs:
      - reports/generation_curve.json: {cache: false}
      - reports/generation: {cache: false}
      - reports/trials/sweep.json: {cache: false}

  ablate_vae:
    foreach: {collage_vae: vae_training, collage_vae_tuned: tuned_training}
    do:
      desc: Retrain a Collage VAE for each seed, without self-reference.
      cmd: python -m stages.generation.ablate_vae ${key} ${item}
      deps: [
        data/processes.json, data/settings/seeds.json, data/digits/train.npy, data/digits/test.npy,
        stages/generation/ablate_vae.py, stages/generation/held_out.py,
        stages/generation/train_vae.py, stages/report/trials.py, stages/training/trainer.py,
        collage/generative, collage/nn/head.py, collage/operator,
        collage/training]
      params: [seed, device, "${key}", "${item}"]
      outs:
        - reports/trials/${key}.json: {cache: false}

  half_vae:
    desc: Train a Collage VAE on half-size digits, and test how well it magnifies them.
    cmd: python -m stages.generation.half_vae
    deps: [
      data/processes.json, data/settings/seeds.json, data/digits/train.npy, data/digits/test.npy,
      stages/generation/half_vae.py, stages/generation/held_out.py, stages/generation/train_vae.py,
      stages/report/trials.py, stages/training/trainer.py,
      collage/generative, collage/nn/head.py, collage/operator,
      collage/training]
    params: [seed, device, vae_training]
    outs:
      - reports/trials/half_vae.json: {cache: false}

  # -------------------------------------------------------------- art

  photos:
    desc: Collect the photos and the texture that the art stages use.
    cmd: python -m stages.art.photos
    deps: [stages/art/photos.py, collage/arrays, collage/datasets/photos.py, collage/images]
    params: [fractalizer.photo, texturizer.photo, texturizer.texture, gallery.photo]
    outs:
      - data/photos
      - data/links: {cache: false}

  fractalize:
    desc: Fit the paper's fractalizer to a digit and a photo, and compare the closed-form fit.
    cmd: python -m stages.art.fractalize
    deps: [
      data/processes.json, data/digits/train.npy, data/photos/fractalizer.photo.png,
      stages/art/fractalize.py, stages/report/plotting.py, stages/training/trainer.py,
      collage/arrays/extent.py, collage/arrays/tensors.py, collage/art,
      collage/evaluation/metrics.py,
      collage/evaluation/rate_distortion.py, collage/nn, collage/operator, collage/training]
    params: [seed, device, fractalizer]
    metrics:
      - reports/fractalizer.json: {cache: false}
    outs:
      - reports/fractalizer: {cache: false}

  texturize:
    desc: Rebuild a photo from a texture.
    cmd: python -m stages.art.texturize
    deps: [
      data/photos/texturizer.photo.png, data/photos/texturizer.texture.png,
      stages/art/texturize.py,
      collage/arrays, collage/art, collage/evaluation, collage/images, collage/nn,
      collage/operator, collage/training]
    params: [texturizer]
    outs:
      - reports/texturizer: {cache: false}

  gallery:
    desc: Draw the README's pictures and the paper's very large digit.
    cmd: python -m stages.art.gallery
    deps: [
      data/digits/train.npy, data/photos/gallery.photo.png,
      stages/art/gallery.py, stages/report/plotting.py,
      collage/arrays, collage/art, collage/evaluation, collage/images, collage/nn,
      collage/operator, collage/training]
    params: [gallery]
    outs:
      - data/art/digit.png
      - reports/gallery: {cache: false}

  # -------------------------------------------------------------- the report

  claims:
    desc: Give each of the paper's claims a verdict.
    cmd: python -m stages.report.claims
    deps: [
      reports/compression.json, reports/speedup.json, reports/generation.json, reports/trials,
      stages/compression/report, stages/generation/report, stages/report]
    outs:
      - reports/claims.json: {cache: false}

  page:
    desc: Write reports/README.md.
    cmd: python -m stages.report.page
    deps: [
      reports/claims.json, reports/trials, reports/compression.json, reports/timing.json,
      reports/accounting.json, reports/speedup.json, reports/compression, reports/collage,
      reports/generation.json, reports/generation, reports/fractalizer.json, reports/fractalizer,
      reports/texturizer, reports/gallery,
      stages/art/chapter.py, stages/compression/report, stages/generation/report, stages/report]
    outs:
      - reports/README.md: {cache: false}

plots:
  - Rate-distortion of the compressors:
      template: stages/plots/curves.json
      x: bpp
      y: {reports/rate_distortion.json: psnr}
  - Rate-distortion of the VAEs:
      template: stages/plots/curves.json
      x: rate
      y: {reports/generation_curve.json: distortion}
  - reports/compression/wall_clock.png
  - reports/generation/samples.png
