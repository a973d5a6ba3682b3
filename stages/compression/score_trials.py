"""Score the models of the `ablate_*` stages from real bytes, and measure magnification."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

from PIL import Image
from tqdm import tqdm

from collage.codec import api
from collage.compressor import Compressor
from collage.compressor.tuned.model import TunedCompressor
from collage.evaluation import rate_distortion
from collage.support.devices import pick_device
from collage.support.files import read_json
from stages.compression.controls import CONTROLS, control_images
from stages.compression.held_out import BUDGETS, held_out_images
from stages.compression.held_out.small_crops import small_crops
from stages.compression.schema import CoinConvergence
from stages.report.trials import Arm, Scores, write_trial
from stages.runner import Job, stage
from stages.support import paths

Results = dict[str, Arm]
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


def compressor_coder(trial: str, file: Path, device: str) -> Coder:
    """Return a model of the trial "collage" or "tuned"."""
    model = COMPRESSOR_BY_TRIAL[trial].load(file).to(pick_device(device))
    return Coder(model.encode, model.decode)


def rate_and_psnr(coder: Coder, images: Sequence[Image.Image]) -> Scores:
    """Return the bits per pixel and the PSNR of each image."""
    rates = []
    psnrs = []
    for image in images:
        data = coder.encode(image)
        rates.append(rate_distortion.bpp(data, image))
        psnrs.append(rate_distortion.psnr(image, coder.decode(data)))
    return {"bpp": rates, "psnr": psnrs}


def magnification_psnr(coder: Coder) -> Scores:
    """Encode the test crops at half size, and compare two ways to restore their full size.

    Returns:
        Each crop's PSNR when it is decoded at 2× ("direct"), and when it is decoded at 1× and then
        interpolated ("bicubic").
    """
    direct = []
    bicubic = []
    for image in held_out_images():
        even_width = image.width // 2 * 2
        even_height = image.height // 2 * 2
        original = image.crop((0, 0, even_width, even_height))
        data = coder.encode(original.reduce(2))
        interpolated = coder.decode(data).resize(original.size, Image.Resampling.BICUBIC)
        bicubic.append(rate_distortion.psnr(original, interpolated))
        magnified = coder.decode(data, scale=2)
        direct.append(rate_distortion.psnr(original, magnified))
    return {"direct": direct, "bicubic": bicubic}


def images_for(arm: str) -> list[Image.Image]:
    """Return the held-out images of an arm. Its name starts with its data, as in "text_low"."""
    data, _, _ = arm.partition("_")
    if data not in CONTROLS:
        return list(held_out_images())
    tile_size = read_json(paths.CROPS_ABOUT)["params"]["aerial"]["crop_size"]
    return control_images(data, tile_size)


def score_compressors(trial: str, device: str) -> Results:
    """Score every model of the trial "collage" or "tuned"."""
    results: Results = {}
    for arm, files in tqdm(paths.trial_models(trial).items(), desc=trial, unit="arm", delay=1):
        images = images_for(arm)
        results[arm] = {
            number: rate_and_psnr(compressor_coder(trial, file, device), images)
            for number, file in files.items()
        }
    return results


def score_codecs(bpp_by_budget: dict[str, float]) -> Results:
    """Score every model of the codec's trial at each budget.

    The results are named like the arms of the other trials, such as "scenes_low_without".
    """
    images = list(held_out_images())
    results: Results = {}
    for arm, files in tqdm(paths.trial_models("codec").items(), desc="codec", unit="arm", delay=1):
        suffix = "_without" if arm == "without" else ""
        for budget, bpp in bpp_by_budget.items():
            results[f"scenes_{budget}{suffix}"] = {
                number: rate_and_psnr(clg_coder(bpp, file), images)
                for number, file in files.items()
            }
    return results


def score_small_crops(settings: CoinConvergence, device: str) -> Results:
    """Score both compressors on the crops on which COIN is trained to convergence."""
    images = list(small_crops(settings).values())
    results: Results = {}
    for trial, budget in product(COMPRESSOR_BY_TRIAL, BUDGETS):
        files = paths.trial_models(trial)[f"scenes_{budget}"]
        results[f"{trial}_{budget}"] = {
            number: rate_and_psnr(compressor_coder(trial, file, device), images)
            for number, file in files.items()
        }
    return results


def score_magnification(medium_bpp: float, device: str) -> Results:
    """Measure magnification with the shipped codec, and with both compressors for each seed."""
    shipped = magnification_psnr(clg_coder(medium_bpp))
    results: Results = {"codec": {0: shipped}}  # there is one model, listed as seed number 0
    for trial in COMPRESSOR_BY_TRIAL:
        files = paths.trial_models(trial)["scenes_medium"]
        results[trial] = {
            number: magnification_psnr(compressor_coder(trial, file, device))
            for number, file in files.items()
        }
    return results


@stage("device", "rates.low", "rates.medium", "coin_convergence", experiment="reports")
def main(job: Job, device: str, low: float, medium: float, convergence: CoinConvergence) -> None:
    with job.tracked("compression trials") as tracker:
        for trial in COMPRESSOR_BY_TRIAL:
            write_trial(trial, score_compressors(trial, device), tracker)
        write_trial("codec", score_codecs({"low": low, "medium": medium}), tracker)
        write_trial("small_crops", score_small_crops(convergence, device), tracker)
        write_trial("magnification", score_magnification(medium, device), tracker)


if __name__ == "__main__":
    main()
