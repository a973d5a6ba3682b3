"""Train the codec with and without self-reference, once for each seed.

The seeds are numbered from 0, and a model's actual seed is `seed + number`.
"""

import torch

from collage.codec.network.saving import build, save
from collage.codec.network.training import train_codec
from collage.support.files import read_bytes, write_bytes
from stages.compression.schema import Codec, Magnifier
from stages.compression.train_codec import architecture_of, read_patches
from stages.runner import Job
from stages.support import paths
from stages.support.sections import Seeds
from stages.training.launch import training_stage
from stages.training.trainer import resumable, schedule, seed_numbers

SELF_REFERENCE_BY_ARM = {"with": True, "without": False}
NO_MAGNIFIER = Magnifier(width=0)  # this trial decodes only at the original size


@training_stage("seed", "seeds", "device", "codec")
def main(job: Job, seed: int, seeds: Seeds, device: str, codec: Codec) -> None:
    crops, arrays = read_patches()
    plan = schedule(codec.training)
    with job.tracked("ablate codec") as tracker:
        for number in seed_numbers(seeds):
            for arm, self_reference in SELF_REFERENCE_BY_ARM.items():
                file = paths.trial_model("codec", arm, number)
                already_trained = number == 0 and self_reference == codec.self_reference
                if already_trained:
                    # The `train_codec` stage has already trained this model.
                    if job.is_main_process:
                        write_bytes(file, read_bytes(paths.model_file("codec")))
                    continue

                changes = {"self_reference": self_reference, "magnifier": NO_MAGNIFIER}
                architecture = architecture_of(codec.model_copy(update=changes))
                torch.manual_seed(seed + number)
                model, _ = build(architecture)
                run = resumable(job, f"codec_{arm}", tracker, *arrays, curves=arm, number=number)
                train_codec(model, crops, codec.crop_size, plan, run, codec.bfloat16)
                if job.is_main_process:
                    save(file, architecture, model, magnifier=None)


if __name__ == "__main__":
    main()
