"""Fractalize a digit and a photo, both with the paper's hypernetwork and in closed form."""

from dataclasses import dataclass

from PIL import Image, ImageOps

from collage.arrays.tensors import to_image, to_tensor
from collage.art.fit import fit_closed_form, fit_hypernetwork, fixed_point
from collage.art.fractal import Fractal
from collage.art.maps import Maps
from collage.evaluation.rate_distortion import psnr
from collage.support.files import write_json
from stages.art.digit import first_digit
from stages.art.schema import Fractalizer
from stages.report.plotting import panels
from stages.runner import Job
from stages.support import paths
from stages.support.pictures import read_png
from stages.tracking import Tracker
from stages.training.launch import training_stage
from stages.training.trainer import resumable, schedule

MAGNIFIED_SIDE = 448  # roughly, in pixels


@dataclass(frozen=True)
class Subject:
    """A square image to fractalize.

    Attributes:
        name: Its name in the reports.
        source: Where it comes from, for MLflow.
        image: Its pixels.
        copies: The number of small copies across the image.
    """

    name: str
    source: str
    image: Image.Image
    copies: int


def read_subjects(settings: Fractalizer) -> list[Subject]:
    """Read the first training digit, and the photo cropped to a square."""
    digit = first_digit()
    photo = read_png(paths.photo("fractalizer.photo"))
    square_photo = ImageOps.fit(photo, (settings.photo_size, settings.photo_size))
    return [
        Subject("digit", "a digit", digit, settings.digit_copies),
        Subject("photo", settings.photo, square_photo, settings.photo_copies),
    ]


def report_fits(subject: Subject, fits: dict[str, Maps], tracker: Tracker) -> dict[str, float]:
    """Draw each fit beside the original, log the results, and return each fit's PSNR."""
    image = subject.image
    range_size = image.width // subject.copies
    scale = max(MAGNIFIED_SIDE // image.width, 2)

    psnrs = {}
    row = {"original": image}
    for method, maps in fits.items():
        decoded = to_image(fixed_point(maps, range_size))
        psnrs[method] = round(psnr(image, decoded), 3)
        label = method.replace("_", " ")
        row[f"{label}, 1×"] = decoded
        row[f"{label}, {scale}×"] = Fractal(maps, image.size).render(scale)

    picture = panels([row], paths.REPORTS / "fractalizer" / f"{subject.name}.png", inches=2.4)
    tracker.metrics({"psnr": psnrs})
    tracker.files(picture)
    return psnrs


@training_stage("seed", "device", "fractalizer", experiment="art")
def main(job: Job, seed: int, device: str, settings: Fractalizer) -> None:
    # `seed` and `device` are declared because `resumable` reads them from the job.
    mixer = settings.mixer.model_dump()
    plan = schedule(settings.training)
    psnrs = {}
    for subject in read_subjects(settings):
        pixels = to_tensor(subject.image)[0]
        with job.tracked(f"fractalizer {subject.name}") as tracker:
            tracker.dataset(subject.source, subject.image.tobytes())
            run = resumable(job, f"fractalizer_{subject.name}", tracker, pixels.numpy())
            learned = fit_hypernetwork(pixels, subject.copies, mixer, plan, run)
            if job.is_main_process:
                closed_form = fit_closed_form(pixels, subject.copies)
                fits = {"hypernetwork": learned, "closed_form": closed_form}
                psnrs[subject.name] = report_fits(subject, fits, tracker)
    if job.is_main_process:
        write_json(paths.REPORTS / "fractalizer.json", psnrs)


if __name__ == "__main__":
    main()
