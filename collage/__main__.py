"""Lets `python -m collage` stand for the `collage` command."""

from collage.cli import main

main()
