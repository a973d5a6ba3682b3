"""Gather the art stages' images. Each param names a scikit-image photo or a file's path."""

from contextlib import suppress
from pathlib import Path

from PIL import Image

from collage.datasets.photos import PHOTOS, load_photo
from collage.images.read import as_opaque, read_image
from collage.images.write import write_image
from collage.support.errors import CollageError
from collage.support.files import write_text
from stages.runner import Job, stage
from stages.support import paths


def save_photo(key: str, image: Image.Image) -> None:
    """Save the image of a param without its metadata, so no GPS position can reach a report."""
    image.info.clear()
    write_image(paths.photo(key), image, quick=True)


def link_to_source(key: str, file: Path) -> None:
    """Link to the user's file, so that DVC reruns this stage when the file changes.

    dvc.yaml cannot list the file as a dependency, because the param may name a scikit-image photo
    instead. So the link is an output of the stage, and DVC hashes the file that it points to. On a
    system that cannot make links, changes to the file go unnoticed.
    """
    with suppress(OSError):
        (paths.PHOTO_LINKS / key).symlink_to(file)


@stage("fractalizer.photo", "texturizer.photo", "texturizer.texture", "gallery.photo")
def main(job: Job, *_: str) -> None:
    # The links point to files on this machine, so git must ignore them.
    write_text(paths.PHOTO_LINKS / ".gitignore", "*\n!.gitignore\n")
    # Each image is saved under its param's key, so read `job.params` instead of the arguments.
    for key, name in job.params.items():
        if name in PHOTOS:
            save_photo(key, load_photo(name))
            continue

        file = Path(name).expanduser()
        if not file.is_file():
            raise CollageError(f"{key}: {name} is neither a file nor one of {', '.join(PHOTOS)}")
        file = file.resolve()
        save_photo(key, as_opaque(read_image(file)))
        link_to_source(key, file)


if __name__ == "__main__":
    main()
