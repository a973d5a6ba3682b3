# Each stage's deps are its data, then the scripts and the parts of the library that it imports.
# tests/test_stage_declarations.py checks the last two, and the params, against the code.
stages:
  start:
    cmd: python -m stages.start
    deps: [
      stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/start.py, stages/tracking,
      collage/errors.py, collage/files.py]
    params:
      - params.yaml:
    outs: [data/processes.json]

  # -------------------------------------------------------------- compression

  fetch_aerial:
    cmd: python -m stages.fetch aerial
    deps: [
      stages/fetch.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/tracking,
      collage/datasets/mnist.py, collage/datasets/wheels.py, collage/errors.py, collage/files.py]
    params: [aerial.source]
    outs: [data/samples/aerial]

  crop:
    cmd: python -m stages.crop
    deps: [
      "${aerial.source}",
      stages/crop.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/tracking,
      collage/checks.py, collage/datasets/aerial.py, collage/errors.py, collage/files.py, collage/images]
    params: [seed, aerial]
    outs: [data/crops/train.npy, data/crops/test, data/crops/train_scenes.json, data/crops/about.json]

  train_collage:
    foreach: [low, medium]
    do:
      cmd: python -m stages.train_collage ${item}
      deps: [
        data/processes.json, data/crops/train.npy,
        stages/launch.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/tracking,
        stages/train_collage.py, stages/trainer.py,
        collage/bits.py, collage/checks.py, collage/compressor, collage/convmixer.py, collage/errors.py,
        collage/files.py, collage/images, collage/operator, collage/sheets.py, collage/training, collage/weights.py,
        collage/model_files.py]
      params: [seed, device, compressor, "collage_budgets.${item}"]
      outs: ["data/models/collage_${item}.safetensors", "data/timings/collage_${item}.json"]

  collage:
    cmd: python -m stages.score_collage
    deps: [
      data/crops/test, data/models/collage_low.safetensors, data/models/collage_medium.safetensors,
      data/timings/collage_low.json, data/timings/collage_medium.json,
      stages/held_out.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py,
      stages/score_collage.py, stages/scoring.py, stages/tracking,
      collage/bits.py, collage/checks.py, collage/compressor, collage/convmixer.py, collage/errors.py,
      collage/files.py, collage/images, collage/methods.py, collage/metrics.py, collage/operator, collage/training,
      collage/weights.py,
        collage/model_files.py]
    params: [device]
    outs: [data/results/collage]

  pifs:
    foreach: [pifs, pifs_augmented]
    do:
      cmd: python -m stages.score_pifs ${item}
      deps: [
        data/crops/test,
        stages/held_out.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py,
        stages/score_pifs.py, stages/scoring.py, stages/tracking,
        collage/baselines/pifs.py, collage/bits.py, collage/checks.py, collage/errors.py, collage/files.py,
        collage/images, collage/methods.py, collage/metrics.py, collage/operator, collage/training]
      params: [device, pifs]
      outs: ["data/results/${item}"]

  coin:
    cmd: python -m stages.score_coin
    deps: [
      data/processes.json, data/crops/test,
      stages/held_out.py, stages/launch.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py,
      stages/score_coin.py, stages/scoring.py, stages/tracking, stages/trainer.py,
      collage/baselines/coin.py, collage/bits.py, collage/checks.py, collage/errors.py, collage/files.py,
      collage/images, collage/methods.py, collage/metrics.py, collage/training]
    params: [seed, device, rates.low, rates.medium, coin]
    outs: [data/results/coin]

  block_dct:
    cmd: python -m stages.score_block_dct
    deps: [
      data/crops/test,
      stages/held_out.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py,
      stages/score_block_dct.py, stages/scoring.py, stages/tracking,
      collage/baselines/block_dct.py, collage/bits.py, collage/checks.py, collage/errors.py, collage/files.py,
      collage/images, collage/methods.py, collage/metrics.py]
    params: [block_dct]
    outs: [data/results/block_dct]

  standard:
    foreach: [jpeg, webp, jpeg2000, avif]
    do:
      cmd: python -m stages.score_standard ${item}
      deps: [
        data/crops/test,
        stages/held_out.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py,
        stages/score_standard.py, stages/scoring.py, stages/tracking,
        collage/baselines/standard.py, collage/checks.py, collage/errors.py, collage/files.py, collage/images,
        collage/methods.py, collage/metrics.py]
      params: [rates]
      outs: ["data/results/${item}"]

  train_codec:
    cmd: python -m stages.train_codec
    deps: [
      data/processes.json, "${aerial.source}", data/crops/train_scenes.json,
      stages/launch.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/tracking,
      stages/train_codec.py, stages/trainer.py,
      collage/checks.py, collage/codec, collage/datasets/aerial.py, collage/datasets/photos.py, collage/errors.py,
      collage/files.py, collage/images, collage/methods.py, collage/operator, collage/sheets.py, collage/training,
      collage/weights.py,
        collage/model_files.py, collage/progress.py]
    params: [seed, device, aerial.source, codec]
    outs: [data/models/codec.safetensors, data/timings/codec.json]

  codec_trained:
    cmd: python -m stages.score_codec codec_trained
    deps: [
      data/crops/test, data/models/codec.safetensors, data/timings/codec.json,
      stages/held_out.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py,
      stages/score_codec.py, stages/scoring.py, stages/tracking,
      collage/checks.py, collage/codec, collage/errors.py, collage/files.py, collage/images, collage/methods.py,
      collage/metrics.py, collage/operator, collage/weights.py,
        collage/model_files.py, collage/progress.py]
    params: [rates]
    outs: [data/results/codec_trained]

  codec:
    cmd: python -m stages.score_codec codec
    deps: [
      data/crops/test, collage/models,
      stages/held_out.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py,
      stages/score_codec.py, stages/scoring.py, stages/tracking,
      collage/checks.py, collage/codec, collage/errors.py, collage/files.py, collage/images, collage/methods.py,
      collage/metrics.py, collage/operator, collage/weights.py,
        collage/model_files.py, collage/progress.py]
    params: [rates]
    outs: [data/results/codec]

  account:
    cmd: python -m stages.account
    deps: [
      data/crops/test, data/models/collage_low.safetensors, data/models/collage_medium.safetensors,
      stages/account.py, stages/held_out.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py,
      stages/tracking,
      collage/bits.py, collage/checks.py, collage/compressor, collage/convmixer.py, collage/errors.py,
      collage/files.py, collage/images, collage/operator, collage/weights.py,
        collage/model_files.py]
    metrics:
      - reports/accounting.json: {cache: false}

  speedup:
    cmd: python -m stages.speedup
    deps: [
      data/crops/test, data/models/collage_medium.safetensors,
      stages/held_out.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/speedup.py,
      stages/tracking,
      collage/baselines/pifs.py, collage/bits.py, collage/checks.py, collage/compressor, collage/convmixer.py,
      collage/errors.py, collage/files.py, collage/images, collage/methods.py, collage/operator, collage/sheets.py,
      collage/training, collage/weights.py,
        collage/model_files.py]
    params: [device, pifs, speedup]
    outs:
      - reports/speedup.json: {cache: false}

  show_collage:
    cmd: python -m stages.show_collage
    deps: [
      data/crops/test, data/models/collage_low.safetensors, data/models/collage_medium.safetensors,
      stages/held_out.py, stages/params.py, stages/paths.py, stages/plotting.py, stages/runner.py, stages/schema.py,
      stages/show_collage.py, stages/tracking,
      collage/bits.py, collage/checks.py, collage/compressor, collage/convmixer.py, collage/errors.py,
      collage/files.py, collage/images, collage/operator, collage/sheets.py, collage/weights.py,
        collage/model_files.py]
    params: [seed]
    outs:
      - reports/collage: {cache: false}

  evaluate:
    cmd: python -m stages.evaluate
    deps: [
      data/crops/test, data/crops/about.json, data/results,
      stages/compression_figures.py, stages/evaluate.py, stages/held_out.py, stages/labels.py, stages/params.py,
      stages/paths.py, stages/plotting.py, stages/runner.py, stages/schema.py, stages/tracking,
      collage/checks.py, collage/errors.py, collage/files.py, collage/images]
    params: [coin]
    metrics:
      - reports/compression.json: {cache: false}
    outs:
      # Times differ from run to run, so they are kept out of the metrics.
      - reports/timing.json: {cache: false}
      - reports/rate_distortion.json: {cache: false}
      - reports/compression: {cache: false}

  # -------------------------------------------------------------- generation

  fetch_mnist:
    cmd: python -m stages.fetch mnist
    deps: [
      stages/fetch.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/tracking,
      collage/datasets/mnist.py, collage/datasets/wheels.py, collage/errors.py, collage/files.py]
    params: [mnist.source]
    outs: [data/samples/mnist, data/samples/mnist_full]

  digits:
    cmd: python -m stages.digits
    deps: [
      "${mnist.source}",
      stages/digits.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/tracking,
      collage/datasets/mnist.py, collage/errors.py, collage/files.py]
    params: [seed, mnist]
    outs: [data/digits/train.npy, data/digits/test.npy, data/digits/about.json]

  train_vae:
    matrix:
      model: [collage_vae, vdvae]
      beta: ${generation.betas}
    cmd: python -m stages.train_vae ${item.model} vae_training ${item.beta}
    deps: [
      data/processes.json, data/digits/train.npy,
      stages/launch.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/tracking,
      stages/train_vae.py, stages/trainer.py,
      collage/checks.py, collage/datasets/mnist.py, collage/errors.py, collage/files.py, collage/generative,
      collage/images, collage/operator, collage/sheets.py, collage/training, collage/weights.py,
        collage/model_files.py]
    params: [seed, device, "${item.model}", vae_training]
    outs: ["data/vaes/${item.model}_beta_${item.beta}.safetensors"]

  score_vae:
    matrix:
      model: [collage_vae, vdvae]
      beta: ${generation.betas}
    cmd: python -m stages.score_vae ${item.model} ${item.beta}
    deps: [
      data/digits/test.npy, "data/vaes/${item.model}_beta_${item.beta}.safetensors",
      stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/score_vae.py, stages/tracking,
      collage/checks.py, collage/errors.py, collage/files.py, collage/generative, collage/images, collage/operator,
      collage/sheets.py, collage/training, collage/weights.py,
        collage/model_files.py]
    params: [seed, device, generation.nll_samples]
    outs: ["data/vae_scores/${item.model}_beta_${item.beta}.json"]

  train_tuned_vae:
    foreach: ${generation.tuned_betas}
    do:
      cmd: python -m stages.train_vae collage_vae_tuned tuned_training ${item}
      deps: [
        data/processes.json, data/digits/train.npy,
        stages/launch.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/tracking,
        stages/train_vae.py, stages/trainer.py,
        collage/checks.py, collage/datasets/mnist.py, collage/errors.py, collage/files.py, collage/generative,
        collage/images, collage/operator, collage/sheets.py, collage/training, collage/weights.py,
        collage/model_files.py]
      params: [seed, device, collage_vae_tuned, tuned_training]
      outs: ["data/vaes/collage_vae_tuned_beta_${item}.safetensors"]

  score_tuned_vae:
    foreach: ${generation.tuned_betas}
    do:
      cmd: python -m stages.score_vae collage_vae_tuned ${item}
      deps: [
        data/digits/test.npy, "data/vaes/collage_vae_tuned_beta_${item}.safetensors",
        stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/score_vae.py, stages/tracking,
        collage/checks.py, collage/errors.py, collage/files.py, collage/generative, collage/images, collage/operator,
        collage/sheets.py, collage/training, collage/weights.py,
        collage/model_files.py]
      params: [seed, device, generation.nll_samples]
      outs: ["data/vae_scores/collage_vae_tuned_beta_${item}.json"]

  report_generation:
    cmd: python -m stages.report_generation
    deps: [
      data/digits/test.npy, data/digits/about.json, data/vaes, data/vae_scores,
      stages/generation_figures.py, stages/labels.py, stages/params.py, stages/paths.py, stages/plotting.py,
      stages/report_generation.py, stages/runner.py, stages/schema.py, stages/tracking,
      collage/checks.py, collage/errors.py, collage/files.py, collage/generative, collage/images, collage/operator,
      collage/sheets.py, collage/weights.py,
        collage/model_files.py]
    params: [seed, generation, vae_training, tuned_training]
    metrics:
      - reports/generation.json: {cache: false}
    outs:
      - reports/generation_curve.json: {cache: false}
      - reports/generation: {cache: false}

  # -------------------------------------------------------------- art

  fractalize:
    cmd: python -m stages.fractalize
    deps: [
      data/processes.json, data/digits/train.npy,
      stages/fractalize.py, stages/launch.py, stages/params.py, stages/paths.py, stages/plotting.py, stages/runner.py,
      stages/schema.py, stages/tracking, stages/trainer.py,
      collage/art, collage/checks.py, collage/convmixer.py, collage/datasets/photos.py, collage/errors.py,
      collage/files.py, collage/images, collage/metrics.py, collage/operator, collage/training]
    params: [seed, device, fractalizer]
    metrics:
      - reports/fractalizer.json: {cache: false}
    outs:
      - reports/fractalizer: {cache: false}

  texturize:
    cmd: python -m stages.texturize
    deps: [
      stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py, stages/texturize.py, stages/tracking,
      collage/art, collage/checks.py, collage/convmixer.py, collage/datasets/photos.py, collage/errors.py,
      collage/files.py, collage/images, collage/metrics.py, collage/operator, collage/sheets.py, collage/training]
    params: [texturizer]
    outs:
      - reports/texturizer: {cache: false}

  gallery:
    cmd: python -m stages.gallery
    deps: [
      data/digits/train.npy,
      stages/gallery.py, stages/params.py, stages/paths.py, stages/plotting.py, stages/runner.py, stages/schema.py,
      stages/tracking,
      collage/art, collage/checks.py, collage/convmixer.py, collage/datasets/photos.py, collage/errors.py,
      collage/files.py, collage/images, collage/operator, collage/sheets.py, collage/training]
    params: [gallery]
    outs:
      - data/art/digit.png
      - reports/gallery: {cache: false}

  page:
    cmd: python -m stages.page
    deps: [
      reports/compression.json, reports/timing.json, reports/accounting.json, reports/speedup.json,
      reports/compression, reports/collage, reports/generation.json, reports/generation, reports/fractalizer.json,
      reports/fractalizer, reports/texturizer, reports/gallery,
      stages/labels.py, stages/page.py, stages/params.py, stages/paths.py, stages/runner.py, stages/schema.py,
      stages/tracking,
      collage/errors.py, collage/files.py]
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
