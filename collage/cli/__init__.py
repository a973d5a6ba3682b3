"""The `collage` command.

Each subcommand is in the module of its name, except that `fractalize` and `texturize` are in `art`.
Slow imports are inside the functions that need them, so that --help is quick.

`arguments` and `common` have the shared options and the handling of paths. `batch`, `jobs`,
`streams` and `cluster` run the conversions of `encode` and `decode`. `project` is behind `init`.
"""

from typing import Annotated

import typer

from collage.cli import art, benchmark, decode, encode, info, init, sample, serve, verify, view
from collage.support.errors import exit_on_error

app = typer.Typer(
    help="Neural Collages: compress images, make fractal art, and reproduce the paper.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    encode.encode,
    decode.decode,
    verify.verify,
    info.info,
    view.view,
    serve.serve,
    benchmark.benchmark,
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
    """Run the command that `sys.argv` names."""
    with exit_on_error():
        app(prog_name="collage")
