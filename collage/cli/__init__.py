"""The `collage` command. Each subcommand imports what it needs, so that --help is quick."""

import typer

from collage.cli import art, codec, init, sample
from collage.errors import exit_on_error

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
    codec.benchmark,
    art.fractalize,
    art.texturize,
    sample.sample,
    init.init,
):
    app.command()(command)


def main() -> None:
    with exit_on_error():
        app(prog_name="collage")
