"""The tutorial notebook runs, and its text agrees with what it prints."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.helpers import ROOT

TUTORIAL = ROOT / "docs/tutorial.ipynb"


def scores(notebook):
    """For each cell that prints scores in dB, the list of them."""
    found = []
    for cell in notebook.cells:
        text = "".join(output.get("text", "") for output in cell.get("outputs", []))
        if " dB" in text:
            found.append([float(score) for score in re.findall(r"([\d.]+) dB", text)])
    return found


def test_the_committed_notebook_is_small_and_has_its_outputs():
    notebook = nbformat.read(TUTORIAL, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert TUTORIAL.stat().st_size < 300_000


@pytest.mark.slow
def test_the_notebook_runs_and_gives_its_committed_scores():
    notebook = nbformat.read(TUTORIAL, as_version=4)
    committed = scores(notebook)
    NotebookClient(notebook, startup_timeout=300).execute(cwd=ROOT)

    assert len(committed) == 7
    for found, expected in zip(scores(notebook), committed, strict=True):
        # Above 80 dB, a score measures only the machine's rounding.
        capped = [min(score, 80) for score in expected]
        assert [min(score, 80) for score in found] == pytest.approx(capped, abs=0.7)
