"""The texturizer on a photo."""

from collage.arrays.extent import central_crop
from collage.art import texturize
from collage.evaluation.metrics import psnr
from collage.evaluation.sheets import strip
from collage.images.write import write_image
from stages.art.schema import Texturizer
from stages.runner import Job, stage
from stages.support import paths
from stages.support.pictures import read_png


@stage("texturizer", experiment="art")
def main(job: Job, settings: Texturizer) -> None:
    photo, texture = (read_png(paths.photo(f"texturizer.{key}")) for key in ("photo", "texture"))
    fractal = texturize(
        photo, texture, **settings.model_dump(include={"copies", "texture_weight", "image_weight"})
    )
    result, file = fractal.render(settings.scale), paths.REPORTS / "texturizer" / "texturized.jpg"
    write_image(
        file,
        strip([texture, result, central_crop(result, min(result.size) // 3)], height=400),
        quality=85,
    )
    with job.tracked("texturizer") as tracker:
        tracker.metrics({"psnr": psnr(photo, fractal.render())})
        tracker.files(file)


if __name__ == "__main__":
    main()
