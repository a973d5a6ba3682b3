"""Train a model for the .clg codec on the training scenes and a few photos."""

from pathlib import Path

import numpy as np
import torch

from collage.codec.model import CodecModel
from collage.codec.training import train_codec
from collage.datasets.aerial import training_crops
from collage.datasets.photos import load_photo
from collage.files import read_json, write_json
from collage.sheets import patch_sheet
from stages import paths
from stages.launch import training_stage
from stages.runner import Job
from stages.schema import Codec
from stages.trainer import resumable, schedule

PHOTO_SHARE = 0.12


@training_stage("seed", "device", "aerial.source", "codec", experiment="compression")
def main(job: Job, seed: int, device: str, source: str, codec: Codec) -> None:
    files = [Path(source, name) for name in read_json(paths.TRAIN_SCENES)]
    patches = training_crops(files, codec.patches, codec.patch_size, seed, rotate=False)
    photos = [np.array(load_photo(name).convert("RGB")) for name in codec.photos]
    repeats = max(round(PHOTO_SHARE * len(patches) / max(len(photos), 1)), 1)
    scenes = [torch.from_numpy(pixels).permute(2, 0, 1) for pixels in (*patches, *photos * repeats)]
    torch.manual_seed(seed)
    model = CodecModel(codec.context_width, codec.weaver_width, codec.advisor_width)
    with job.tracked("train codec") as tracker:
        run = resumable(job, "codec", tracker, patches, *photos)
        seconds = train_codec(model, scenes, codec.crop_size, schedule(codec.training), run)
        if not job.leads:
            return
        model.save(paths.model_file("codec"))
        write_json(paths.training_time("codec"), seconds)
        tracker.metrics({"training_s": seconds})
        tracker.picture("domains", patch_sheet(model.fine_domains.patches(1)[0].view(-1, 1, 16, 16), columns=8, zoom=4))


if __name__ == "__main__":
    main()
