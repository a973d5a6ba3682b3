"""The paper's fractalizer on a digit and a photo: its hypernetwork beside the closed-form fit."""

import numpy as np
from PIL import Image, ImageOps

from collage.arrays.tensors import to_image, to_tensor
from collage.art.fit import fit_closed_form, fit_hypernetwork, fixed_point
from collage.art.fractal import Fractal
from collage.evaluation.metrics import psnr
from collage.support.files import write_json
from stages.art.schema import Fractalizer
from stages.report.plotting import panels
from stages.runner import Job
from stages.support import paths
from stages.support.pictures import read_png
from stages.training.launch import training_stage
from stages.training.trainer import resumable, schedule

SHOWN = 448  # about the side of the magnified pictures


@training_stage("seed", "device", "fractalizer", experiment="art")
def main(job: Job, seed: int, device: str, settings: Fractalizer) -> None:
    photo = read_png(paths.photo("fractalizer.photo"))
    subjects = {
        "digit": (Image.fromarray(np.load(paths.DIGITS / "train.npy")[0]), settings.digit_copies),
        "photo": (ImageOps.fit(photo, (settings.photo_size,) * 2), settings.photo_copies),
    }
    table: dict[str, dict[str, float]] = {}
    for name, (image, copies) in subjects.items():
        pixels = to_tensor(image)[0]
        with job.tracked(f"fractalizer {name}") as tracker:
            tracker.data("a digit" if name == "digit" else settings.photo, image.tobytes())
            run = resumable(job, f"fractalizer_{name}", tracker, pixels.numpy())
            learned = fit_hypernetwork(
                pixels, copies, settings.mixer.model_dump(), schedule(settings.training), run
            )
            if not job.leads:
                continue
            fits = {"hypernetwork": learned, "closed_form": fit_closed_form(pixels, copies)}
            row, scale, table[name] = {"original": image}, max(SHOWN // image.width, 2), {}
            for method, maps in fits.items():
                decoded = to_image(fixed_point(maps, image.width // copies))
                table[name][method] = round(psnr(image, decoded), 3)
                row[f"{method.replace('_', ' ')}, 1×"] = decoded
                row[f"{method.replace('_', ' ')}, {scale}×"] = Fractal(maps, image.size).render(
                    scale
                )
            tracker.metrics({"psnr": table[name]})
            tracker.files(panels([row], paths.REPORTS / "fractalizer" / f"{name}.png", inches=2.4))
    if job.leads:
        write_json(paths.REPORTS / "fractalizer.json", table)


if __name__ == "__main__":
    main()
