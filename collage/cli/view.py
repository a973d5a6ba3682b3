"""collage view."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from collage.cli.codec import Model
from collage.codec import api
from collage.codec.format.container import MAGIC
from collage.support.checks import check_range
from collage.support.errors import CollageError
from collage.support.files import open_seekable

if TYPE_CHECKING:
    from collage.viewer.server import Job


def _scene(
    stack: ExitStack, path: Path, compare: Path | None, model: Path | None
) -> dict[str, "Job"]:
    from collage.viewer.scene import Scene

    # Not checked whole, so that it opens at once, and a damaged section spoils only itself.
    scene = Scene(stack, path, stack.enter_context(api.opened(path, whole=False)), model, compare)
    return {
        "about": lambda *_: scene.about(),
        "tile": scene.tile,
        "values": lambda query, _: scene.values(query),
    }


def _fractal(path: Path, texture: Path | None) -> dict[str, "Job"]:
    from collage.viewer.fractal import FractalScene

    scene = FractalScene(path, texture)
    saving: dict[str, Job] = {
        "view": lambda query, _: scene.view(query),
        "loop": lambda query, _: scene.loop(query),
    }
    return {"about": lambda *_: scene.about(), "tile": scene.values, **saving}


def view(
    source: Annotated[
        Path,
        Argument(
            metavar="FILE", help="A .clg file, or an image to see as a fractal.", show_default=False
        ),
    ],
    port: Annotated[
        int,
        Option(
            help="To listen on, on this machine only.  [default: any free one]", show_default=False
        ),
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    compare: Annotated[
        Path | None, Option(metavar="ORIGINAL", help="Wipe between a .clg file and this image.")
    ] = None,
    texture: Annotated[Path | None, Option(help="Make the fractal of this texture too.")] = None,
    model: Model = None,
) -> None:
    """Pan and zoom a .clg file, or an image's fractal, in the browser."""
    check_range("port", port, 0, 2**16 - 1, whole=True)
    with open_seekable(source) as file:
        packed = file.read(len(MAGIC)) == MAGIC or source.suffix.lower() == ".clg"
    if (texture and packed) or ((compare or model) and not packed):
        raise CollageError(
            "--compare and --model are for a .clg file, and --texture is for any other image"
        )
    import threading
    import webbrowser

    from collage.viewer.server import HOST, listen, serve

    with listen(port) as listener, ExitStack() as stack:
        jobs = _scene(stack, source, compare, model) if packed else _fractal(source, texture)
        address = f"http://{HOST}:{listener.getsockname()[1]}/"
        print(f"{address}  (Ctrl-C stops it)", flush=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        serve(jobs, listener)
