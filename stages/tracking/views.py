"""For each study a saved view of its scores: the best first, beside the params in which its runs differ."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from stages.tracking.runs import experiment_id

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

KEY = "scores"
MAX_PARAMS = 12


class View(NamedTuple):
    metrics: Sequence[str]  # a run without the first is no score
    ascending: bool


VIEWS = {
    "compression": View(("low.psnr", "low.bpp", "medium.psnr", "medium.bpp"), ascending=False),
    "generation": View(("nll", "negative_elbo", "rate", "distortion"), ascending=True),
    "art": View(("psnr.hypernetwork", "psnr.closed_form"), ascending=False),
}


def varied_params(runs: Sequence["Run"]) -> list[str]:
    """Those that differ between runs of one stage. Runs come newest first, and so do their changes."""
    first: dict[str, dict[str, str]] = defaultdict(dict)
    keys = []
    for run in runs:
        known = first[run.data.tags.get("DVC_STAGE", run.info.run_name)]
        keys += [
            key
            for key, value in sorted(run.data.params.items())
            if known.setdefault(key, value) != value
        ]
    return list(dict.fromkeys(keys))[:MAX_PARAMS]


def _state(view: View, params: Sequence[str]) -> dict[str, object]:
    """In the form in which the UI's own Share button stores it."""
    score, *metrics = (f"metrics.`{name}`" for name in view.metrics)
    widths = {f"params.`{key}`": 40 + 7 * len(key) for key in params}
    facts = [f"attributes.`{name}`" for name in ("Dataset", "Description", "Source", "Version")]
    columns = [score, *widths, *metrics, *facts]
    chart = {
        "type": "BAR",
        "metricSectionId": KEY,
        "runsCountToCompare": 20,
        "isGenerated": False,
        "deleted": False,
    }
    return {
        "searchFilter": f"{score} > 0",
        "orderByKey": score,
        "orderByAsc": view.ascending,
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": widths,
        "runsHiddenMode": "FIRST_20_RUNS",
        "compareRunSections": [
            {"uuid": KEY, "name": "Scores", "display": True, "isReordered": True}
        ],
        "compareRunCharts": [{**chart, "uuid": name, "metricKey": name} for name in view.metrics],
    }


def save_views(client: "MlflowClient") -> dict[str, str]:
    """Gives each study's link, less the server's address."""
    links = {}
    for study, view in VIEWS.items():
        number, tag = experiment_id(client, study), f"mlflow.sharedViewState.{KEY}"
        state = json.dumps(
            _state(view, varied_params(client.search_runs([number], max_results=200)))
        )
        if client.get_experiment(number).tags.get(tag) != state:
            client.set_experiment_tag(number, tag, state)
        links[study] = (
            f"/#/experiments/{number}/runs?workflowType=machine_learning&viewStateShareKey={KEY}"
        )
    return links
