"""Gather the art stages' pictures: scikit-image's by name, or the user's own by path."""

from contextlib import suppress
from pathlib import Path

from collage.datasets.photos import PHOTOS, load_photo
from collage.images.read import as_opaque, read_image
from collage.images.write import write_image
from collage.support.errors import CollageError
from collage.support.files import write_text
from stages.runner import Job, stage
from stages.support import paths


@stage("fractalizer.photo", "texturizer.photo", "texturizer.texture", "gallery.photo")
def main(job: Job, *_: str) -> None:
    write_text(paths.PHOTO_LINKS / ".gitignore", "*\n!.gitignore\n")
    for key, name in job.params.items():
        if name not in PHOTOS and not Path(name).expanduser().is_file():
            raise CollageError(f"{key}: {name} is no file, nor one of {', '.join(PHOTOS)}")
        file = Path(name).expanduser().resolve()
        image = load_photo(name) if name in PHOTOS else as_opaque(read_image(file))
        image.info.clear()  # or a photo's GPS position could end in the reports
        write_image(paths.photo(key), image, quick=True)
        # A dep cannot be a name in one project and a path in another. Through a link, DVC still sees the file change.
        if name not in PHOTOS:
            with suppress(OSError):
                (paths.PHOTO_LINKS / key).symlink_to(file)


if __name__ == "__main__":
    main()
