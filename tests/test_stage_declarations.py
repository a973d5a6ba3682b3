"""dvc.yaml against the code: a missing dep would leave stale results, and a needless one would retrain."""

import ast
import importlib
import re
from pathlib import Path

import pytest
from dvc.parsing import DataResolver
from dvc.repo import Repo

from stages.params import read_yaml
from tests.conftest import ROOT

STAGES = DataResolver(Repo(ROOT, uninitialized=True), str(ROOT), read_yaml(ROOT / "dvc.yaml")).resolve()["stages"]
APPLICATIONS = {"art", "baselines", "codec", "compressor", "generative"}
# These only name the package's parts and register it with Pillow, which bears on no result.
INERT = {Path("collage/__init__.py"), Path("collage/plugin.py")}


def source(module):
    stem = Path(*module.split("."))
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if (ROOT / path).is_file()), None)


def imported(path):
    tree = ast.parse((ROOT / path).read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def closure(module, found):
    if (path := source(module)) and path not in found | INERT:
        found.add(path)
        for other in [module.rpartition(".")[0] or module, *imported(path)]:
            closure(other, found)
    return found


@pytest.mark.parametrize("name", STAGES)
def test_code_deps_and_params_are_exact(name):
    _, _, module, *arguments = STAGES[name]["cmd"].split()
    declared = importlib.import_module(module).main.declared(arguments)
    assert STAGES[name].get("params", []) == ([{"params.yaml": None}] if name == "start" else declared)
    assert ("data/processes.json" in STAGES[name]["deps"]) == (Path("stages/launch.py") in closure(module, set()))
    files = closure(module, set())
    deps = [Path(dep) for dep in STAGES[name]["deps"] if re.match("stages/|collage/(?!models)", dep)]
    assert [file for file in files if file.name != "__init__.py" and not any(map(file.is_relative_to, deps))] == []
    assert [dep for dep in deps if not any(file.is_relative_to(dep) for file in files)] == []


def test_the_codecs_format_and_runtime_import_nothing_above_them():
    allowed = {"format": {"format"}, "runtime": {"format", "runtime"}, "network": {"format", "network"}}
    for part, below in allowed.items():
        for path in (ROOT / "collage/codec" / part).glob("*.py"):
            names = [name.split(".") for name in imported(path)]
            assert {name[2] for name in names if name[:2] == ["collage", "codec"]} <= below, path
            assert ["collage", "plugin"] not in names and (part == "network" or ["torch"] not in names), path


def test_the_library_knows_nothing_of_the_pipeline_and_its_applications_nothing_of_each_other():
    for path in (path.relative_to(ROOT) for path in (ROOT / "collage").rglob("*.py")):
        names = [name.split(".") for name in imported(path)]
        assert not {name[0] for name in names} & {"stages", "dvc", "mlflow"}, path
        if path.parts[1] in APPLICATIONS | {"operator", "datasets", "images", "training"}:
            assert {name[1] for name in names if name[0] == "collage" and name[1:]} & APPLICATIONS <= {path.parts[1]}, (
                path
            )
