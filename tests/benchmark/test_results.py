"""The README's figures against the benchmark's committed output."""

import json

import pytest

from tests.helpers import ROOT


@pytest.mark.parametrize(
    ("file", "measure", "peer", "phrase"),
    [
        ("rasters-lossy", "raster", "jpeg2000_of_components", "{} smaller than JPEG 2000 of their"),
        ("rasters-lossy", "raster", "jpeg2000", "{} smaller than plain JPEG 2000"),
        ("rasters-exact", "lossless", "jpegxl", "at effort 7: rasters by {}"),
        ("photos-exact", "lossless", "jpegxl", "photos by {}"),
        ("screenshots-exact", "lossless", "jpegxl", "screenshots by {}"),
        ("rasters-exact", "bounded", "jpegxl", "With a bound on the error, rasters are {} smaller"),
    ],
)
def test_the_readme_quotes_the_results(file, measure, peer, phrase):
    results = json.loads((ROOT / f"docs/results/{file}.json").read_text())
    saving = 1 - results[measure][f"size_over_{peer}"]
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    assert phrase.format(f"{saving:.0%}") in readme
