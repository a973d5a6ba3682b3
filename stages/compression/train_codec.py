"""Train a model for the .clg codec on patches of the scenes and a few photos, and then its magnifier."""

from dataclasses import replace

import numpy as np
import torch

from collage.codec.model.model_file import Architecture
from collage.codec.network.samples import Crops
from collage.codec.network.saving import build, save
from collage.codec.network.training import train_codec, train_magnifier
from collage.support.files import write_json
from stages.compression.schema import Codec
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import hand_over, resumable, schedule

PHOTO_SHARE = 0.12


def read_patches() -> tuple[Crops, list[np.ndarray]]:
    """What to train on, and the arrays that it is made of."""
    with np.load(paths.CODEC_PATCHES) as arrays:
        patches, *photos = arrays.values()
    repeats = max(round(PHOTO_SHARE * len(patches) / max(len(photos), 1)), 1)
    crops = Crops(
        [torch.from_numpy(pixels).permute(2, 0, 1) for pixels in (*patches, *photos * repeats)]
    )
    return crops, [patches, *photos]


def architecture_of(codec: Codec) -> Architecture:
    widths = codec.context_width, codec.filter_width, codec.refiner_width, codec.magnifier.width
    return Architecture(*widths, codec.self_reference)


@training_stage("seed", "device", "codec")
def main(job: Job, seed: int, device: str, codec: Codec) -> None:
    crops, arrays = read_patches()
    torch.manual_seed(seed)
    model, magnifier = build(architecture := architecture_of(codec))
    with job.tracked("train codec") as tracker:
        plan, run = schedule(codec.training), resumable(job, "codec", tracker, *arrays)
        seconds = train_codec(model, crops, codec.crop_size, plan, run, codec.bfloat16)
        if magnifier:
            plan = replace(
                plan, steps=codec.magnifier.steps, learning_rate=codec.magnifier.learning_rate
            )
            run = resumable(job, "magnifier", tracker, *arrays, curves="magnifier")
            seconds += train_magnifier(
                magnifier, model, crops, codec.crop_size, plan, run, codec.bfloat16
            )
        if not job.leads:
            return
        save(paths.model_file("codec"), architecture, model, magnifier)
        write_json(paths.training_time("codec"), seconds)
        tracker.metrics({"training_s": seconds})
        hand_over(job, tracker, paths.model_file("codec"))


if __name__ == "__main__":
    main()
