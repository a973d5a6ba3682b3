# The pipeline: three studies (compression, generation, art), and a report on them.
#
# Each stage's `deps` list its data, then its code in stages/, then the parts of collage/ that it
# uses. Helper modules that cannot change a result are left out; stages/support/dependencies.py
# names them. A stage that trains lists single files where a whole folder would make it retrain
# needlessly. tests/stages/test_dependencies.py checks all `deps` and `params` against the code.
#
# Each stage that scores a method declares its own metrics and plots, and nothing else is declared
# as one. So `dvc exp show` is right even if only that stage and those before it have run.
#
# No cached output holds a time, since it would never match dvc.lock; see stages/support/timings.py.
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
    desc: Split the scenes, and cut them into crops for training, validation and testing.
    cmd: python -m stages.compression.crop
    deps: [
      "${aerial.source}",
      stages/compression/crop.py,
      collage/arrays, collage/datasets/aerial.py, collage/images]
    params: [seed, aerial]
    outs:
      - data/crops/train.npy
      - data/crops/test
      - data/crops/validation
      - data/crops/train_scenes.json
      - data/crops/about.json

  train_collage:
    foreach: [low, medium]
    do:
      desc: Train the paper's compressor at one bit budget.
      cmd: python -m stages.compression.train_collage ${item}
      deps: [
        data/processes.json, data/settings/precision.json, data/crops/train.npy,
        data/crops/validation,
        stages/compression/train_collage.py, stages/training/trainer.py,
        collage/compressor/network.py, collage/compressor/training.py, collage/nn, collage/operator,
        collage/training]
      params: [seed, device, compressor, "collage_budgets.${item}"]
      outs:
        - data/models/collage_${item}.safetensors
        - data/models/collage_${item}.json

  train_collage_tuned:
    desc: Train the tuned compressor at both bit budgets.
    cmd: python -m stages.compression.train_tuned
    deps: [
      data/processes.json, data/settings/precision.json, data/settings/collage_tuned.json,
      data/crops/train.npy, data/crops/validation,
      stages/compression/train_tuned.py, stages/training/trainer.py,
      collage/compressor/network.py, collage/compressor/tuned/network, collage/nn, collage/operator,
      collage/training]
    params: [seed, device, rates.low, rates.medium]
    outs:
      - data/models/collage_tuned_low.safetensors
      - data/models/collage_tuned_low.json
      - data/models/collage_tuned_medium.safetensors
      - data/models/collage_tuned_medium.json

  # Each method has a stage that codes the held-out crops, and one that scores what was coded.

  code_collage:
    desc: Code the held-out crops with the paper's compressor.
    meta: {alone: true}
    cmd: python -m stages.compression.code_collage collage
    deps: [
      data/crops/test, data/crops/validation, data/models/collage_low.safetensors,
      data/models/collage_low.json, data/models/collage_medium.safetensors,
      data/models/collage_medium.json,
      stages/compression/code_collage.py, stages/compression/held_out,
      collage/arrays, collage/compressor, collage/evaluation/methods.py, collage/images, collage/nn,
      collage/operator]
    params: [device]
    outs: [data/coded/collage]

  collage:
    desc: Score the paper's compressor.
    cmd: python -m stages.compression.score collage
    deps: [
      data/coded/collage, data/crops/test, data/crops/validation, data/crops/about.json,
      stages/compression/score.py, stages/compression/held_out,
      collage/arrays, collage/evaluation]
    outs: [data/results/collage]
    metrics:
      - reports/metrics/collage.json: {cache: false}
    plots:
      - reports/curves/collage.json: &curve {cache: false, template: stages/plots/curves.json, x: bpp, y: psnr}
      - data/pictures/collage.png

  code_collage_tuned:
    desc: Code the held-out crops with the tuned compressor.
    meta: {alone: true}
    cmd: python -m stages.compression.code_collage collage_tuned
    deps: [
      data/crops/test, data/crops/validation, data/models/collage_tuned_low.safetensors,
      data/models/collage_tuned_low.json, data/models/collage_tuned_medium.safetensors,
      data/models/collage_tuned_medium.json,
      stages/compression/code_collage.py, stages/compression/held_out,
      collage/arrays, collage/compressor, collage/evaluation/methods.py, collage/images, collage/nn,
      collage/operator]
    params: [device]
    outs: [data/coded/collage_tuned]

  collage_tuned:
    desc: Score the tuned compressor.
    cmd: python -m stages.compression.score collage_tuned
    deps: [
      data/coded/collage_tuned, data/crops/test, data/crops/validation, data/crops/about.json,
      stages/compression/score.py, stages/compression/held_out,
      collage/arrays, collage/evaluation]
    outs: [data/results/collage_tuned]
    metrics:
      - reports/metrics/collage_tuned.json: {cache: false}
    plots:
      - reports/curves/collage_tuned.json: *curve
      - data/pictures/collage_tuned.png

  code_pifs:
    foreach: [pifs, pifs_augmented]
    do:
      desc: Code the held-out crops with PIFS, which searches for the best domains.
      meta: {alone: true}
      cmd: python -m stages.compression.code_pifs ${item}
      deps: [
        data/crops/test, data/crops/validation,
        stages/compression/code_pifs.py, stages/compression/held_out,
        collage/arrays, collage/baselines/pifs.py, collage/evaluation/methods.py, collage/operator]
      params: [device, pifs]
      outs: ["data/coded/${item}"]

  pifs:
    foreach: [pifs, pifs_augmented]
    do:
      desc: Score classical fractal compression (PIFS).
      cmd: python -m stages.compression.score ${item}
      deps: [
        "data/coded/${item}", data/crops/test, data/crops/validation, data/crops/about.json,
        stages/compression/score.py, stages/compression/held_out,
        collage/arrays, collage/evaluation]
      outs: ["data/results/${item}"]
      metrics:
        - reports/metrics/${item}.json: {cache: false}
      plots:
        - reports/curves/${item}.json: *curve
        - data/pictures/${item}.png

  code_coin:
    desc: Code the held-out crops with COIN, which trains a network for each.
    meta: {alone: true}
    cmd: python -m stages.compression.code_coin
    deps: [
      data/crops/test, data/crops/validation, data/processes.json, data/settings/precision.json,
      stages/compression/code_coin.py, stages/compression/coin_schedule.py,
      stages/compression/held_out, stages/training/trainer.py,
      collage/arrays/bits.py, collage/arrays/tensors.py, collage/baselines/coin.py,
      collage/evaluation/methods.py, collage/training]
    params: [seed, device, rates.low, rates.medium, coin]
    outs: [data/coded/coin]

  coin:
    desc: Score COIN.
    cmd: python -m stages.compression.score coin
    deps: [
      data/coded/coin, data/crops/test, data/crops/validation, data/crops/about.json,
      stages/compression/score.py, stages/compression/held_out,
      collage/arrays, collage/evaluation]
    outs: [data/results/coin]
    metrics:
      - reports/metrics/coin.json: {cache: false}
    plots:
      - reports/curves/coin.json: *curve
      - data/pictures/coin.png

  code_block_dct:
    desc: Code the held-out crops with the paper's block-DCT.
    meta: {alone: true}
    cmd: python -m stages.compression.code_block_dct
    deps: [
      data/crops/test, data/crops/validation,
      stages/compression/code_block_dct.py, stages/compression/held_out,
      collage/arrays, collage/baselines/block_dct.py, collage/evaluation/methods.py]
    params: [block_dct]
    outs: [data/coded/block_dct]

  block_dct:
    desc: Score the paper's block-DCT.
    cmd: python -m stages.compression.score block_dct
    deps: [
      data/coded/block_dct, data/crops/test, data/crops/validation, data/crops/about.json,
      stages/compression/score.py, stages/compression/held_out,
      collage/arrays, collage/evaluation]
    outs: [data/results/block_dct]
    metrics:
      - reports/metrics/block_dct.json: {cache: false}
    plots:
      - reports/curves/block_dct.json: *curve
      - data/pictures/block_dct.png

  code_raw_thumbnail:
    desc: Code the held-out crops as uncompressed thumbnails.
    meta: {alone: true}
    cmd: python -m stages.compression.code_thumbnail
    deps: [
      data/crops/test, data/crops/validation,
      stages/compression/code_thumbnail.py, stages/compression/held_out,
      collage/arrays, collage/baselines/thumbnail.py, collage/evaluation/methods.py]
    params: [rates]
    outs: [data/coded/raw_thumbnail]

  raw_thumbnail:
    desc: Score the uncompressed thumbnails.
    cmd: python -m stages.compression.score raw_thumbnail
    deps: [
      data/coded/raw_thumbnail, data/crops/test, data/crops/validation, data/crops/about.json,
      stages/compression/score.py, stages/compression/held_out,
      collage/arrays, collage/evaluation]
    outs: [data/results/raw_thumbnail]
    metrics:
      - reports/metrics/raw_thumbnail.json: {cache: false}
    plots:
      - reports/curves/raw_thumbnail.json: *curve
      - data/pictures/raw_thumbnail.png

  code_standard:
    foreach: [jpeg, webp, jpeg2000, avif]
    do:
      desc: Code the held-out crops with a standard image codec.
      meta: {alone: true}
      cmd: python -m stages.compression.code_standard ${item}
      deps: [
        data/crops/test, data/crops/validation,
        stages/compression/code_standard.py, stages/compression/held_out,
        collage/baselines/standard.py, collage/evaluation/methods.py]
      params: [rates]
      outs: ["data/coded/${item}"]

  standard:
    foreach: [jpeg, webp, jpeg2000, avif]
    do:
      desc: Score a standard image codec.
      cmd: python -m stages.compression.score ${item}
      deps: [
        "data/coded/${item}", data/crops/test, data/crops/validation, data/crops/about.json,
        stages/compression/score.py, stages/compression/held_out,
        collage/arrays, collage/evaluation]
      outs: ["data/results/${item}"]
      metrics:
        - reports/metrics/${item}.json: {cache: false}
      plots:
        - reports/curves/${item}.json: *curve
        - data/pictures/${item}.png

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
      data/processes.json, data/settings/precision.json, data/crops/codec.npz,
      data/crops/validation,
      stages/compression/train_codec.py, stages/training/trainer.py,
      collage/codec/model, collage/codec/network, collage/training]
    params: [seed, device, codec]
    outs: [data/models/codec.safetensors, data/models/codec.json]

  code_codec_trained:
    desc: Code the held-out crops with the .clg model from train_codec.
    meta: {alone: true}
    cmd: python -m stages.compression.code_codec codec_trained
    deps: [
      data/crops/test, data/crops/validation, data/models/codec.safetensors, data/models/codec.json,
      stages/compression/code_codec.py, stages/compression/held_out,
      collage/arrays, collage/codec, collage/evaluation/methods.py, collage/images,
      collage/operator]
    params: [rates]
    outs: [data/coded/codec_trained]

  codec_trained:
    desc: Score the .clg codec with the model from train_codec.
    cmd: python -m stages.compression.score codec_trained
    deps: [
      data/coded/codec_trained, data/crops/test, data/crops/validation, data/crops/about.json,
      stages/compression/score.py, stages/compression/held_out,
      collage/arrays, collage/evaluation]
    outs: [data/results/codec_trained]
    metrics:
      - reports/metrics/codec_trained.json: {cache: false}
    plots:
      - reports/curves/codec_trained.json: *curve
      - data/pictures/codec_trained.png

  code_codec:
    desc: Code the held-out crops with the .clg model that ships in the package.
    meta: {alone: true}
    cmd: python -m stages.compression.code_codec codec
    deps: [
      data/crops/test, data/crops/validation, collage/models,
      stages/compression/code_codec.py, stages/compression/held_out,
      collage/arrays, collage/codec, collage/evaluation/methods.py, collage/images,
      collage/operator]
    params: [rates]
    outs: [data/coded/codec]

  codec:
    desc: Score the .clg codec with the model that ships in the package.
    cmd: python -m stages.compression.score codec
    deps: [
      data/coded/codec, data/crops/test, data/crops/validation, data/crops/about.json,
      stages/compression/score.py, stages/compression/held_out,
      collage/arrays, collage/evaluation]
    outs: [data/results/codec]
    metrics:
      - reports/metrics/codec.json: {cache: false}
    plots:
      - reports/curves/codec.json: *curve
      - data/pictures/codec.png

  ceiling:
    desc: Measure the most that the compressor's learned domains could give.
    cmd: python -m stages.compression.ceiling
    deps: [
      data/crops/test,
      stages/compression/ceiling.py, stages/compression/held_out, stages/report/trials.py,
      collage/arrays, collage/baselines/ceiling.py, collage/evaluation/rate_distortion.py]
    params: [compressor.range_size, collage_budgets]
    outs:
      - reports/trials/ceiling.json: {cache: false}

  far_domains:
    desc: Measure what far domains save the exact coder, on scenes and on text.
    cmd: python -m stages.compression.far_domains
    deps: [
      data/crops/test,
      stages/compression/far_domains.py, stages/compression/held_out, stages/report/trials.py,
      collage/arrays, collage/codec, collage/datasets/synthetic.py, collage/operator]
    outs:
      - reports/trials/far_domains.json: {cache: false}

  account:
    desc: Compare the bit count from the paper's appendix with the bytes actually written.
    cmd: python -m stages.compression.account
    deps: [
      data/crops/test, data/models/collage_low.safetensors, data/models/collage_medium.safetensors,
      stages/compression/account.py, stages/compression/held_out,
      collage/arrays, collage/compressor, collage/images, collage/nn, collage/operator]
    outs:
      - reports/accounting.json: {cache: false}

  speedup:
    desc: Time the compressor against augmented PIFS at several image sizes.
    meta: {alone: true}
    cmd: python -m stages.compression.speedup
    deps: [
      data/crops/test, data/models/collage_medium.safetensors,
      data/models/collage_tuned_medium.safetensors,
      stages/compression/speedup.py, stages/compression/held_out,
      collage/arrays, collage/baselines/pifs.py, collage/compressor, collage/evaluation/methods.py,
      collage/evaluation/sheets.py, collage/images, collage/nn, collage/operator]
    params: [device, pifs, speedup]
    outs:
      - reports/speedup.json: {cache: false}

  show_collage:
    desc: Draw the compressors' learned domains, decoding steps and partitions.
    cmd: python -m stages.compression.show_collage
    deps: [
      data/crops/test, data/models/collage_low.safetensors, data/models/collage_medium.safetensors,
      data/models/collage_tuned_low.safetensors, data/models/collage_tuned_medium.safetensors,
      stages/compression/show_collage.py, stages/compression/held_out, stages/report/plotting.py,
      collage/arrays, collage/compressor, collage/evaluation/details.py,
      collage/evaluation/sheets.py, collage/images, collage/nn,
      collage/operator]
    params: [seed]
    outs:
      - reports/collage: {cache: false}

  evaluate:
    desc: Collect the results of all methods into tables and plots.
    cmd: python -m stages.compression.evaluate
    deps: [
      data/crops/test, data/results,
      stages/compression/evaluate.py, stages/compression/held_out, stages/compression/report,
      stages/report,
      collage/evaluation]
    outs:
      - reports/compression.json: {cache: false}
      - reports/timing.json: {cache: false}
      - reports/rate_distortion.json: {cache: false}
      - reports/compression: {cache: false}
      - reports/trials/methods.json: {cache: false}

  ablate_collage:
    desc: Retrain the paper's compressor for each seed, with and without self-reference.
    cmd: python -m stages.compression.ablate_collage
    deps: [
      data/processes.json, data/settings/precision.json, data/settings/seeds.json,
      data/settings/compressor_control.json, data/crops/train.npy,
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
      data/processes.json, data/settings/precision.json, data/settings/seeds.json,
      data/settings/collage_tuned.json, data/crops/train.npy,
      data/models/collage_tuned_low.safetensors, data/models/collage_tuned_medium.safetensors,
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
      data/processes.json, data/settings/precision.json, data/settings/seeds.json,
      data/crops/codec.npz, data/models/codec.safetensors,
      stages/compression/ablate_codec.py, stages/compression/train_codec.py,
      stages/training/trainer.py,
      collage/codec/model, collage/codec/network, collage/training]
    params: [seed, device, codec]
    outs: [data/trials/codec]

  score_trials:
    desc: Score the retrained models, and compare magnified images with the originals.
    cmd: python -m stages.compression.score_trials
    deps: [
      data/settings/coin_convergence.json, data/crops/test, data/crops/about.json,
      data/trials/collage, data/trials/tuned, data/trials/codec, collage/models,
      stages/compression/score_trials.py, stages/compression/controls.py,
      stages/compression/held_out, stages/report/trials.py,
      collage/arrays, collage/codec, collage/compressor, collage/datasets/synthetic.py,
      collage/evaluation/methods.py, collage/evaluation/rate_distortion.py, collage/images,
      collage/nn, collage/operator]
    params: [device, rates.low, rates.medium]
    outs:
      - reports/trials/collage.json: {cache: false}
      - reports/trials/tuned.json: {cache: false}
      - reports/trials/codec.json: {cache: false}
      - reports/trials/small_crops.json: {cache: false}
      - reports/trials/magnification.json: {cache: false}

  coin_longer:
    desc: Train COIN on small crops for more and more steps, until its curve flattens.
    cmd: python -m stages.compression.coin_longer
    deps: [
      data/processes.json, data/settings/precision.json, data/settings/coin_convergence.json,
      data/crops/test,
      stages/compression/coin_longer.py, stages/compression/coin_schedule.py,
      stages/compression/held_out, stages/training/trainer.py,
      collage/arrays/bits.py, collage/arrays/extent.py, collage/arrays/tensors.py,
      collage/baselines/coin.py, collage/evaluation/rate_distortion.py, collage/training]
    params: [seed, device, rates.low, rates.medium, coin]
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
    desc: Split the digits, or other images, into sets for training, validation and testing.
    cmd: python -m stages.generation.digits
    deps: [
      "${mnist.source}",
      stages/generation/digits.py,
      collage/arrays, collage/datasets, collage/images]
    params: [seed, mnist]
    outs:
      - data/digits/train.npy
      - data/digits/validation.npy
      - data/digits/test.npy
      - data/digits/likelihood.json
      - data/digits/about.json

  train_vae:
    matrix:
      model: [collage_vae, vdvae]
      beta: ${generation.betas}
    desc: Train the paper's Collage VAE, or its baseline, at one KL weight.
    cmd: python -m stages.generation.train_vae ${item.model} vae_training ${item.beta}
    deps: &train_vae [
      data/processes.json, data/settings/precision.json, data/settings/seeds.json,
      data/digits/train.npy, data/digits/validation.npy, data/digits/likelihood.json,
      stages/generation/train_vae.py, stages/training/trainer.py,
      collage/generative/network, collage/nn/head.py, collage/operator, collage/training]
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
      data/digits/test.npy, data/digits/validation.npy, data/digits/about.json,
      "data/vaes/${item.model}_beta_${item.beta}.safetensors",
      "data/trials/vaes/${item.model}_beta_${item.beta}",
      stages/generation/score_vae.py, stages/generation/held_out.py, stages/generation/pictures.py,
      stages/report/trials.py,
      collage/arrays, collage/evaluation/sheets.py, collage/generative, collage/nn,
      collage/operator]
    params: [seed, device, generation.nll_samples]
    outs: ["data/vae_scores/${item.model}_beta_${item.beta}"]
    metrics:
      - reports/metrics/${item.model}_beta_${item.beta}.json: {cache: false}
    plots:
      - reports/curves/${item.model}_beta_${item.beta}.json: {cache: false, x: step, y: negative_elbo}
      - data/pictures/${item.model}_beta_${item.beta}.png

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
        data/digits/test.npy, data/digits/validation.npy, data/digits/about.json,
        "data/vaes/collage_vae_tuned_beta_${item}.safetensors",
        "data/trials/vaes/collage_vae_tuned_beta_${item}",
        stages/generation/score_vae.py, stages/generation/held_out.py,
        stages/generation/pictures.py, stages/report/trials.py,
        collage/arrays, collage/evaluation/sheets.py, collage/generative, collage/nn,
        collage/operator]
      params: [seed, device, generation.nll_samples]
      outs: ["data/vae_scores/collage_vae_tuned_beta_${item}"]
      metrics:
        - reports/metrics/collage_vae_tuned_beta_${item}.json: {cache: false}
      plots:
        - reports/curves/collage_vae_tuned_beta_${item}.json: {cache: false, x: step, y: negative_elbo}
        - data/pictures/collage_vae_tuned_beta_${item}.png

  report_generation:
    desc: Collect the results of all VAEs into tables, plots and samples.
    cmd: python -m stages.generation.report_generation
    deps: [
      data/vae_scores, collage/models/vae/digits.safetensors,
      stages/generation/report_generation.py, stages/generation/pictures.py,
      stages/generation/report, stages/report/plotting.py, stages/report/trials.py,
      collage/arrays, collage/evaluation/sheets.py, collage/generative, collage/nn,
      collage/operator]
    params: [seed, generation]
    outs:
      - reports/generation.json: {cache: false}
      - reports/generation_curve.json: {cache: false}
      - reports/generation: {cache: false}
      - reports/trials/sweep.json: {cache: false}

  ablate_vae:
    foreach: {collage_vae: vae_training, collage_vae_tuned: tuned_training}
    do:
      desc: Retrain a Collage VAE for each seed, without self-reference.
      cmd: python -m stages.generation.ablate_vae ${key} ${item}
      deps: [
        data/processes.json, data/settings/precision.json, data/settings/seeds.json,
        data/digits/train.npy, data/digits/test.npy, data/digits/likelihood.json,
        stages/generation/ablate_vae.py, stages/generation/held_out.py,
        stages/generation/train_vae.py, stages/report/trials.py, stages/training/trainer.py,
        collage/generative, collage/nn/head.py, collage/operator, collage/training]
      params: [seed, device, "${key}", "${item}"]
      outs:
        - reports/trials/${key}.json: {cache: false}

  half_vae:
    desc: Train a Collage VAE on half-size digits, and test how well it magnifies them.
    cmd: python -m stages.generation.half_vae
    deps: [
      data/processes.json, data/settings/precision.json, data/settings/seeds.json,
      data/digits/train.npy, data/digits/test.npy, data/digits/likelihood.json,
      stages/generation/half_vae.py, stages/generation/held_out.py, stages/generation/train_vae.py,
      stages/report/trials.py, stages/training/trainer.py,
      collage/generative, collage/nn/head.py, collage/operator, collage/training]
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
      data/processes.json, data/settings/precision.json, data/digits/train.npy,
      data/photos/fractalizer.photo.png,
      stages/art/fractalize.py, stages/art/digit.py, stages/report/plotting.py,
      stages/training/trainer.py,
      collage/arrays/extent.py, collage/arrays/tensors.py, collage/art,
      collage/evaluation/rate_distortion.py, collage/nn, collage/operator, collage/training]
    params: [seed, device, fractalizer]
    metrics:
      - reports/fractalizer.json: {cache: false}
    plots:
      - reports/fractalizer: {cache: false}

  texturize:
    desc: Rebuild a photo from a texture.
    cmd: python -m stages.art.texturize
    deps: [
      data/photos/texturizer.photo.png, data/photos/texturizer.texture.png,
      stages/art/texturize.py,
      collage/arrays, collage/art, collage/evaluation/rate_distortion.py,
      collage/evaluation/sheets.py, collage/images, collage/nn, collage/operator, collage/training]
    params: [texturizer]
    outs:
      - reports/texturizer: {cache: false}

  gallery:
    desc: Draw the README's pictures and the paper's very large digit.
    cmd: python -m stages.art.gallery
    deps: [
      data/digits/train.npy, data/photos/gallery.photo.png,
      stages/art/gallery.py, stages/art/digit.py, stages/report/plotting.py,
      collage/arrays, collage/art, collage/evaluation/sheets.py, collage/images, collage/nn,
      collage/operator,
      collage/training]
    params: [gallery]
    outs:
      - data/art/digit.png
      - reports/gallery: {cache: false}

  # -------------------------------------------------------------- the report

  claims:
    desc: Give each of the paper's claims a verdict.
    cmd: python -m stages.report.claims
    deps: [
      reports/compression.json, reports/compression, reports/speedup.json, reports/generation.json,
      reports/generation, reports/trials,
      stages/compression/report, stages/compression/held_out, stages/generation/report,
      stages/report,
      collage/arrays]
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
      stages/art/chapter.py, stages/compression/report, stages/compression/held_out,
      stages/generation/report, stages/report,
      collage/arrays, collage/evaluation]
    outs:
      - reports/README.md: {cache: false}

plots:
  - Rate-distortion of all compression methods:
      template: stages/plots/curves.json
      x: bpp
      y:
        reports/curves/collage.json: psnr
        reports/curves/collage_tuned.json: psnr
        reports/curves/pifs.json: psnr
        reports/curves/pifs_augmented.json: psnr
        reports/curves/coin.json: psnr
        reports/curves/block_dct.json: psnr
        reports/curves/raw_thumbnail.json: psnr
        reports/curves/jpeg.json: psnr
        reports/curves/webp.json: psnr
        reports/curves/jpeg2000.json: psnr
        reports/curves/avif.json: psnr
        reports/curves/codec_trained.json: psnr
        reports/curves/codec.json: psnr
