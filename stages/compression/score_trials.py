"""Score the models of the `ablate_*` stages from real bytes, and measure magnification."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from PIL import Image
from tqdm import tqdm

from collage.codec import api
from collage.compressor import Compressor
from collage.compressor.tuned.model import TunedCompressor
from collage.evaluation import metrics
from collage.support.devices import pick_device
from stages.compression.controls import CONTROLS, control_image
from stages.compression.held_out import held_out_images, mean_over_crops
from stages.report.trials import Figures, write_trial
from stages.runner import Job, stage
from stages.support import paths

Results = dict[str, list[Figures]]  # for each arm, the figures of each seed
COMPRESSOR_BY_TRIAL: dict[str, type[Compressor | TunedCompressor]] = {
    "collage": Compressor,
    "tuned": TunedCompressor,
}


class Coder(NamedTuple):
    """An encoder and its decoder, which also takes a `scale`."""

    encode: Callable[[Image.Image], bytes]
    decode: Callable[..., Image.Image]


def clg_coder(bpp: float, model: Path | None = None) -> Coder:
    """Return the .clg codec at one rate, with a model file or else with the shipped model."""
    return Coder(partial(api.encode, bpp=bpp, model=model), partial(api.decode, model=model))


def rate_and_psnr(coder: Coder, images: Iterable[Image.Image]) -> Figures:
    """Return the mean bits per pixel and the mean PSNR of the images."""
    rows = []
    for image in images:
        data = coder.encode(image)
        decoded = coder.decode(data)
        rows.append({"bpp": metrics.bpp(data, image), "psnr": metrics.psnr(image, decoded)})
    return mean_over_crops(rows)


def magnification_psnr(coder: Coder) -> Figures:
    """Encode the held-out crops at half size, and compare two ways to restore their full size.

    Returns:
        The mean PSNR of decoding at 2× ("direct"), and that of decoding at 1× and then
        interpolating ("bicubic").
    """
    rows = []
    for image in held_out_images():
        even_width = image.width // 2 * 2
        even_height = image.height // 2 * 2
        original = image.crop((0, 0, even_width, even_height))
        data = coder.encode(original.reduce(2))
        bicubic = coder.decode(data).resize(original.size, Image.Resampling.BICUBIC)
        direct = coder.decode(data, scale=2)
        rows.append(
            {"direct": metrics.psnr(original, direct), "bicubic": metrics.psnr(original, bicubic)}
        )
    return mean_over_crops(rows)


def images_for(arm: str, tile_size: int) -> Iterable[Image.Image]:
    """Return the held-out images of an arm, whose name starts with that of its data."""
    data, _, _ = arm.partition("_")
    if data in CONTROLS:
        return [control_image(data, tile_size)]
    return held_out_images()


def score_compressors(trial: str, device: str) -> Results:
    """Score every model of the trial "collage" or "tuned"."""
    results: Results = {}
    for arm, files in tqdm(paths.trial_models(trial).items(), desc=trial, unit="arm", delay=1):
        results[arm] = []
        for file in files:
            model = COMPRESSOR_BY_TRIAL[trial].load(file).to(pick_device(device))
            coder = Coder(model.encode, model.decode)
            results[arm].append(rate_and_psnr(coder, images_for(arm, model.tile_size)))
    return results


def score_codecs(bpp_by_budget: dict[str, float]) -> Results:
    """Score every model of the codec's trial at each budget. The arms are named as the others'."""
    results: Results = {}
    for arm, files in tqdm(paths.trial_models("codec").items(), desc="codec", unit="arm", delay=1):
        suffix = "_without" if arm == "without" else ""
        for budget, bpp in bpp_by_budget.items():
            rows = [rate_and_psnr(clg_coder(bpp, file), held_out_images()) for file in files]
            results[f"scenes_{budget}{suffix}"] = rows
    return results


def score_magnification(medium_bpp: float) -> Results:
    """Measure magnification with the shipped codec, and with both compressors for each seed."""
    results = {"codec": [magnification_psnr(clg_coder(medium_bpp))]}
    for trial, compressor in COMPRESSOR_BY_TRIAL.items():
        models = [compressor.load(file) for file in paths.trial_models(trial)["scenes_medium"]]
        results[trial] = [magnification_psnr(Coder(model.encode, model.decode)) for model in models]
    return results


@stage("device", "rates.low", "rates.medium", experiment="reports")
def main(job: Job, device: str, low: float, medium: float) -> None:
    with job.tracked("compression trials") as tracker:
        for trial in COMPRESSOR_BY_TRIAL:
            write_trial(trial, score_compressors(trial, device), tracker)
        write_trial("codec", score_codecs({"low": low, "medium": medium}), tracker)
        write_trial("magnification", score_magnification(medium), tracker)


if __name__ == "__main__":
    main()
