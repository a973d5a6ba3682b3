"""The `collage` command. Each subcommand imports what it needs, so that --help is quick."""

from typing import Annotated

import typer

from collage.cli import art, codec, init, sample, view
from collage.support.errors import exit_on_error

app = typer.Typer(
    help="Neural Collages: compress images, make fractal art, and reproduce the paper.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    codec.encode,
    codec.decode,
    codec.info,
    view.view,
    codec.benchmark,
    art.fractalize,
    art.texturize,
    sample.sample,
    init.init,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"neural-collages {version('neural-collages')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    with exit_on_error():
        app(prog_name="collage")
