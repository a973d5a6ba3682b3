"""Write the README.md of a reports folder from the results and pictures in it."""

from pathlib import Path

from collage.support.files import write_text
from stages.art.chapter import art
from stages.compression.report.chapter import compression
from stages.generation.report.chapter import generation
from stages.report import claims
from stages.runner import Job, stage
from stages.support import paths

# The chapters after the verdicts. Each is written only if the folder has the file that is its key.
CHAPTERS = {
    "compression.json": compression,
    "generation.json": generation,
    "fractalizer.json": art,
}


def write_page(folder: Path) -> Path:
    """Write README.md to a reports folder, and return its path."""
    blocks = ["# Results", *claims.summary(folder), *claims.details(folder)]
    for results_file, chapter in CHAPTERS.items():
        if (folder / results_file).exists():
            blocks += chapter(folder)
    blocks.append("The pipeline generates this page, and overwrites any edits.")
    page = folder / "README.md"
    write_text(page, "\n\n".join(blocks) + "\n")
    return page


@stage()
def main(job: Job) -> None:
    """Write reports/README.md."""
    write_page(paths.REPORTS)


if __name__ == "__main__":
    main()
