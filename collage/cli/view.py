"""`collage view`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from collage.cli.arguments import Model, Port
from collage.cli.common import file_name, locate
from collage.codec.format.container import MAGIC
from collage.codec.opening import open_clg
from collage.support.errors import CollageError
from collage.support.files import open_seekable
from collage.support.remote import is_url

if TYPE_CHECKING:
    from collage.viewer.page_routes import Job

Input = Annotated[
    str,
    Argument(
        metavar="FILE",
        help="A .clg file or its URL, or an image to see as a fractal.",
        show_default=False,
    ),
]
NoBrowser = Annotated[bool, Option("--no-browser", help="Only print the address.")]
Compare = Annotated[
    Path | None,
    Option(metavar="ORIGINAL", help="Compare a .clg file with this image, using a slider."),
]
Texture = Annotated[
    Path | None, Option(help="Build the fractal from copies of this texture, as texturize does.")
]


def view(
    source: Input,
    port: Port = 0,
    no_browser: NoBrowser = False,
    compare: Compare = None,
    texture: Texture = None,
    model: Model = None,
) -> None:
    """Pan and zoom a .clg file, or an image's fractal, in the browser."""
    is_clg = is_url(source) or _is_clg(Path(source))
    if is_clg:
        has_wrong_option = texture is not None
    else:
        has_wrong_option = compare is not None or model is not None
    if has_wrong_option:
        raise CollageError(
            "--compare and --model are for a .clg file, and --texture is for any other image"
        )
    import threading
    import webbrowser

    from collage.viewer.page_routes import page_routes
    from collage.viewer.server import address_of, listen, serve

    with listen(port) as listener, ExitStack() as stack:
        if is_clg:
            jobs = _scene_jobs(stack, source, compare, model)
        else:
            jobs = _fractal_jobs(Path(source), texture)
        address = address_of(listener)
        print(f"{address}  (Ctrl-C stops it)", flush=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        serve(page_routes(jobs), listener)


def _is_clg(path: Path) -> bool:
    with open_seekable(path) as file:
        return file.read(len(MAGIC)) == MAGIC or path.suffix.lower() == ".clg"


def _scene_jobs(
    stack: ExitStack, source: str, compare: Path | None, model: Path | None
) -> dict[str, "Job"]:
    from collage.viewer.scene import Scene

    # Sections are checked only as they are read. So the file opens at once, and a damaged section
    # does not keep the others from being shown.
    file = stack.enter_context(open_clg(source, whole=False))
    scene = Scene(stack, file_name(locate(source)), file, model, compare)
    return {
        "about": lambda *_: scene.about(),
        "tile": scene.tile,
        "values": lambda query, _: scene.values(query),
    }


def _fractal_jobs(path: Path, texture: Path | None) -> dict[str, "Job"]:
    from collage.viewer.fractal import FractalScene

    scene = FractalScene(path, texture)
    return {
        "about": lambda *_: scene.about(),
        "tile": scene.tile,
        "colours": lambda *_: scene.colour_chart(),
        "view": lambda query, _: scene.view(query),
        "loop": lambda query, _: scene.loop(query),
    }
