"""Train a model for the .clg codec, and then its magnifier, which decodes at larger sizes."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from collage.codec.model.model_file import Architecture
from collage.codec.network.samples import Crops
from collage.codec.network.saving import build, save
from collage.codec.network.training import train_codec, train_magnifier
from stages.compression.schema import Codec
from stages.compression.validation import export_codec, with_validation
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import record_training, resumable, schedule

# There are only a few photos, so they are repeated to reach about this ratio of photos to patches.
PHOTO_SHARE = 0.12


def read_patches() -> tuple[Crops, list[np.ndarray]]:
    """Read the output of the `codec_patches` stage.

    Returns:
        The training data, and the same images as NumPy arrays. `resumable` hashes the arrays, so
        that a checkpoint is resumed only with the same data.
    """
    with np.load(paths.CODEC_PATCHES) as arrays:
        patches, *photos = arrays.values()

    images = list(patches)
    if photos:
        repeats = max(round(PHOTO_SHARE * len(patches) / len(photos)), 1)
        images += photos * repeats
    crops = Crops([torch.from_numpy(pixels).permute(2, 0, 1) for pixels in images])
    return crops, [patches, *photos]


def architecture_of(codec: Codec) -> Architecture:
    """Convert the `codec` section of params.yaml to the architecture that a model file records."""
    return Architecture(
        codec.context_width,
        codec.filter_width,
        codec.refiner_width,
        codec.magnifier.width,
        codec.self_reference,
    )


@training_stage("seed", "device", "codec")
def main(job: Job, seed: int, device: str, codec: Codec) -> None:
    crops, arrays = read_patches()
    architecture = architecture_of(codec)
    torch.manual_seed(seed)
    model, magnifier = build(architecture)

    with job.tracked("train codec") as tracker:
        plan = schedule(codec.training)
        run = resumable(job, "codec", tracker, *arrays)
        run = with_validation(run, plan.steps, tracker, partial(export_codec, architecture))
        seconds = train_codec(model, crops, codec.crop_size, plan, run, codec.bfloat16)

        if magnifier is not None:
            plan = replace(
                plan, steps=codec.magnifier.steps, learning_rate=codec.magnifier.learning_rate
            )
            run = resumable(job, "magnifier", tracker, *arrays, curves="magnifier")
            seconds += train_magnifier(
                magnifier, model, crops, codec.crop_size, plan, run, codec.bfloat16
            )

        if job.is_main_process:
            file = paths.model_file("codec")
            save(file, architecture, model, magnifier)
            record_training(job, tracker, file, seconds)


if __name__ == "__main__":
    main()
