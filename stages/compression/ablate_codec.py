"""Retrain the codec for each seed, with and without self-reference. One of these is `train_codec`'s model."""

import torch

from collage.codec.network.saving import build, save
from collage.codec.network.training import train_codec
from collage.support.files import read_bytes, write_bytes
from stages.compression.schema import Codec, Magnifier
from stages.compression.train_codec import architecture_of, read_patches
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import resumable, schedule


@training_stage("seed", "seeds", "device", "codec")
def main(job: Job, seed: int, seeds: int, device: str, codec: Codec) -> None:
    crops, arrays = read_patches()
    with job.tracked("ablate codec") as tracker:
        for number in range(seeds):
            for arm, switch in (("with", True), ("without", False)):
                file = paths.trial_model("codec", arm, number)
                if not number and switch == codec.self_reference:
                    if job.leads:
                        write_bytes(file, read_bytes(paths.model_file("codec")))
                    continue
                architecture = architecture_of(
                    codec.model_copy(update={"self_reference": switch, "magnifier": Magnifier()})
                )
                torch.manual_seed(seed + number)
                model, _ = build(architecture)
                run = resumable(job, f"codec_{arm}", tracker, *arrays, curves=arm, number=number)
                train_codec(
                    model, crops, codec.crop_size, schedule(codec.training), run, codec.bfloat16
                )
                if job.leads:
                    save(file, architecture, model, None)


if __name__ == "__main__":
    main()
