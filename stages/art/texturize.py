"""Rebuild a photo from a texture, and show the texture, the result and a detail of it."""

from collage.arrays.extent import central_crop
from collage.art import texturize
from collage.evaluation.rate_distortion import psnr
from collage.evaluation.sheets import strip
from collage.images.write import write_image
from stages.art.schema import Texturizer
from stages.runner import Job, stage
from stages.support import paths
from stages.support.pictures import read_png


@stage("texturizer", experiment="art")
def main(job: Job, settings: Texturizer) -> None:
    photo = read_png(paths.photo("texturizer.photo"))
    texture = read_png(paths.photo("texturizer.texture"))
    fractal = texturize(
        photo,
        texture,
        copies=settings.copies,
        texture_weight=settings.texture_weight,
        image_weight=settings.image_weight,
    )

    result = fractal.render(settings.scale)
    detail = central_crop(result, min(result.size) // 3)
    file = paths.REPORTS / "texturizer" / "texturized.jpg"
    write_image(file, strip([texture, result, detail], height=400), quality=85)

    with job.tracked("texturizer") as tracker:
        tracker.metrics({"psnr": psnr(photo, fractal.render())})
        tracker.files(file)


if __name__ == "__main__":
    main()
