"""Save a view of each study for MLflow's UI.

A view is a table of the study's scores, next to the params in which its runs differ. It is ranked
on the validation data, so that choosing the best run does not tune on the test data.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from stages.tracking.store import experiment_id

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

VIEW_KEY = "scores"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"
MAX_RUNS_COMPARED = 200
MAX_PARAMS = 12

# A column is made wide enough for its name.
COLUMN_PADDING_PIXELS = 40
PIXELS_PER_CHARACTER = 7


class View(NamedTuple):
    """The metrics that a study's table shows.

    Attributes:
        score: The metric to sort by.
        lower_is_better: Whether the score is sorted in ascending order.
        other_metrics: The metrics that are shown after the params. The last one is also the
            table's filter: runs that lack it are hidden. So it must be a metric that every scored
            run has, even without validation data.
    """

    score: str
    lower_is_better: bool
    other_metrics: Sequence[str]


VIEWS = {
    "compression": View(
        "validation.low.psnr",
        lower_is_better=False,
        other_metrics=(
            "validation.low.bpp",
            "validation.medium.psnr",
            "validation.medium.bpp",
            "low.psnr",
        ),
    ),
    "generation": View(
        "validation.negative_elbo",
        lower_is_better=True,
        other_metrics=("validation.rate", "validation.distortion", "nll"),
    ),
    "art": View("psnr.hypernetwork", lower_is_better=False, other_metrics=("psnr.closed_form",)),
}


def save_views(client: "MlflowClient") -> dict[str, str]:
    """Create or update the views, and return each study's link without the server's address."""
    links = {}
    for study, view in VIEWS.items():
        experiment = experiment_id(client, study)
        runs = client.search_runs([experiment], max_results=MAX_RUNS_COMPARED)
        state = json.dumps(_view_state(view, varied_params(runs)))
        if client.get_experiment(experiment).tags.get(VIEW_TAG) != state:
            client.set_experiment_tag(experiment, VIEW_TAG, state)
        query = f"workflowType=machine_learning&viewStateShareKey={VIEW_KEY}"
        links[study] = f"/#/experiments/{experiment}/runs?{query}"
    return links


def varied_params(runs: Sequence["Run"]) -> list[str]:
    """Return up to `MAX_PARAMS` params that differ between runs of the same stage.

    If the runs are ordered newest first, the params that were changed most recently come first.
    """
    newest_values: dict[str, dict[str, str]] = defaultdict(dict)
    varied = []
    for run in runs:
        stage = run.data.tags.get("DVC_STAGE", run.info.run_name)
        for key, value in sorted(run.data.params.items()):
            # The runs come newest first, so the first value seen for a key is the newest.
            newest = newest_values[stage].setdefault(key, value)
            if value != newest and key not in varied:
                varied.append(key)
    return varied[:MAX_PARAMS]


def _view_state(view: View, params: Sequence[str]) -> dict[str, object]:
    """Return a view in the form in which the UI's own Share button stores it."""
    score = f"metrics.`{view.score}`"
    param_columns = [f"params.`{key}`" for key in params]
    metrics = [f"metrics.`{name}`" for name in view.other_metrics]
    attributes = [
        f"attributes.`{name}`" for name in ("Dataset", "Description", "Source", "Version")
    ]
    columns = [score, *param_columns, *metrics, *attributes]
    widths = {column: _width_of(column) for column in (score, *param_columns, *metrics)}
    section = {"uuid": VIEW_KEY, "name": "Scores", "display": True, "isReordered": True}
    metric_of_every_scored_run = metrics[-1]
    return {
        "searchFilter": f"{metric_of_every_scored_run} > 0",  # hides the runs that have no scores
        "orderByKey": score,
        "orderByAsc": view.lower_is_better,
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": widths,
        "runsHiddenMode": "FIRST_20_RUNS",
        "compareRunSections": [section],
        "compareRunCharts": [_bar_chart(name) for name in (view.score, *view.other_metrics)],
    }


def _width_of(column: str) -> int:
    """Return the width in pixels for a column such as "metrics.`low.psnr`"."""
    _, name, _ = column.split("`")
    return COLUMN_PADDING_PIXELS + PIXELS_PER_CHARACTER * len(name)


def _bar_chart(metric: str) -> dict[str, object]:
    return {
        "type": "BAR",
        "metricSectionId": VIEW_KEY,
        "runsCountToCompare": 20,
        "isGenerated": False,
        "deleted": False,
        "uuid": metric,
        "metricKey": metric,
    }
