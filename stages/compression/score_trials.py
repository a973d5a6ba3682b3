"""Score the retrained compressors and codecs from real bytes, and test magnification against the truth."""

import statistics
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from PIL import Image
from tqdm import tqdm

from collage.codec import api
from collage.compressor import Compressor
from collage.compressor.tuned.model import TunedCompressor
from collage.evaluation import metrics
from collage.support.devices import pick_device
from stages.compression.controls import MAKERS, control_image
from stages.compression.held_out import held_out_images
from stages.report.trials import Figures, write_trial
from stages.runner import Job, stage
from stages.support import paths

Encode = Callable[[Image.Image], bytes]
Decode = Callable[..., Image.Image]
KINDS: dict[str, type[Compressor | TunedCompressor]] = {
    "collage": Compressor,
    "tuned": TunedCompressor,
}


def _means(rows: Iterable[Figures]) -> Figures:
    table = list(rows)
    return {key: statistics.fmean(row[key] for row in table) for key in table[0]}


def quality(encode: Encode, decode: Decode, images: Iterable[Image.Image]) -> Figures:
    coded = ((image, encode(image)) for image in images)
    return _means(
        {"bpp": metrics.bpp(data, image), "psnr": metrics.psnr(image, decode(data))}
        for image, data in coded
    )


def magnified(encode: Encode, decode: Decode, image: Image.Image) -> Figures:
    """The PSNR of the halved image's code, decoded at 2×, and decoded at 1× and enlarged bicubically."""
    image = image.crop((0, 0, image.width // 2 * 2, image.height // 2 * 2))
    data = encode(image.reduce(2))
    enlarged = decode(data).resize(image.size, Image.Resampling.BICUBIC)
    return {
        "direct": metrics.psnr(image, decode(data, scale=2)),
        "bicubic": metrics.psnr(image, enlarged),
    }


def _compressor(
    kind: type[Compressor | TunedCompressor], device: str, arm: str, file: Path
) -> Figures:
    model, data = kind.load(file).to(pick_device(device)), arm.partition("_")[0]
    return quality(
        model.encode,
        model.decode,
        [control_image(data, model.tile_size)] if data in MAKERS else held_out_images(),
    )


def _codec(bpp: float, file: Path) -> Figures:
    return quality(
        partial(api.encode, bpp=bpp, model=file), partial(api.decode, model=file), held_out_images()
    )


@stage("device", "rates.low", "rates.medium", experiment="reports")
def main(job: Job, device: str, low: float, medium: float) -> None:
    with job.tracked("compression trials") as tracker:
        for trial, kind in KINDS.items():
            arms = tqdm(paths.trial_models(trial).items(), trial, unit="arm", delay=1)
            write_trial(
                trial,
                {
                    arm: [_compressor(kind, device, arm, file) for file in files]
                    for arm, files in arms
                },
                tracker,
            )
        codecs = {
            f"scenes_{budget}" + "_without" * (arm == "without"): [
                _codec(bpp, file) for file in files
            ]
            for arm, files in tqdm(
                paths.trial_models("codec").items(), "codec", unit="arm", delay=1
            )
            for budget, bpp in (("low", low), ("medium", medium))
        }
        write_trial("codec", codecs, tracker)

        methods: dict[str, list[tuple[Encode, Decode]]] = {
            "codec": [(partial(api.encode, bpp=medium), api.decode)]
        }
        for trial, kind in KINDS.items():
            models = [kind.load(file) for file in paths.trial_models(trial)["scenes_medium"]]
            methods[trial] = [(model.encode, model.decode) for model in models]
        scores = {
            name: [_means(magnified(*pair, image) for image in held_out_images()) for pair in pairs]
            for name, pairs in methods.items()
        }
        write_trial("magnification", scores, tracker)


if __name__ == "__main__":
    main()
