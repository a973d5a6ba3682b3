"""The held-out crops, and the two budgets (target rates) at which they are compressed."""

import statistics
from collections.abc import Iterator, Mapping, Sequence

from PIL import Image

from stages.support import paths
from stages.support.pictures import read_png

BUDGETS = ("low", "medium")


def held_out_images() -> Iterator[Image.Image]:
    """Read the held-out crops one at a time, always in the same order."""
    for path in sorted(paths.TEST_CROPS.glob("[!.]*.png")):
        yield read_png(path)


def mean_over_crops(rows: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Average each metric, given one mapping of metrics for each crop."""
    return {metric: statistics.fmean(row[metric] for row in rows) for metric in rows[0]}
