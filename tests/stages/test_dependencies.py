"""dvc.yaml against the code: a missing dep would leave stale results, and a needless one would retrain."""

import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest
from dvc.parsing import DataResolver
from dvc.repo import Repo

from stages.params import read_yaml
from stages.start import OPTIONAL_KEYS
from stages.support.dependencies import SUPPORT_CODE, code_of, imports, is_support_code, source
from stages.tracking import flatten
from stages.training.launch import TrainingStage
from tests.helpers import ROOT

STAGES = DataResolver(
    Repo(ROOT, uninitialized=True), str(ROOT), read_yaml(ROOT / "dvc.yaml")
).resolve()["stages"]
APPLICATIONS = {"art", "baselines", "codec", "compressor", "generative"}


@pytest.mark.parametrize("name", STAGES)
def test_code_deps_and_params_are_exact(name):
    _, _, module, *arguments = STAGES[name]["cmd"].split()
    main = importlib.import_module(module).main
    direct = [key for key in main.declared(arguments) if key not in OPTIONAL_KEYS]
    assert STAGES[name].get("params", []) == (
        [{"params.yaml": None}] if name == "start" else direct
    )
    passed_on = {Path(dep).stem for dep in STAGES[name]["deps"] if dep.startswith("data/settings")}
    assert passed_on == set(main.declared(arguments)) - set(direct)
    files = code_of(source(module))
    deps = [
        Path(dep) for dep in STAGES[name]["deps"] if re.match("stages/|collage/(?!models)", dep)
    ]
    assert [file for file in files if not any(map(file.is_relative_to, deps))] == []
    assert [
        dep
        for dep in deps
        if is_support_code(dep) or not any(file.is_relative_to(dep) for file in files)
    ] == []
    assert ("data/processes.json" in STAGES[name]["deps"]) == isinstance(main, TrainingStage)
    if isinstance(main, TrainingStage):
        assert not any(
            Path(file).is_relative_to(dep)
            for file in (*SUPPORT_CODE, "collage/images/read.py")
            for dep in deps
        )
    timed = any(
        re.search(r"(?<!def )\btimed\(", (ROOT / file).read_text(encoding="utf-8"))
        for file in files
    )
    assert STAGES[name].get("meta", {}).get("alone", False) == timed


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("tests/stored/*/params.yaml")), ids=lambda file: file.parent.name
)
def test_dvc_finds_every_key_in_the_params_of_earlier_releases(file):
    keys = {
        key for name, stage in STAGES.items() if name != "start" for key in stage.get("params", [])
    }
    known = [f"{key}." for key in flatten(read_yaml(file))]
    assert [key for key in keys if not any(one.startswith(f"{key}.") for one in known)] == []


def test_the_plumbing_exists_and_the_imports_found_are_those_that_python_makes():
    assert all((ROOT / part).exists() for part in SUPPORT_CODE)
    program = "import sys, stages.compression.score_block_dct; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True
    ).stdout.split()
    found = code_of(Path("stages/compression/score_block_dct.py"))
    assert (
        {Path("collage/arrays/bits.py"), Path("collage/evaluation/metrics.py")}
        < found
        <= set(map(source, loaded))
    )
    assert "torch" not in loaded


def test_the_released_names_of_modules_lead_to_the_studies():
    for name in ("scoring", "held_out", "train_vae", "train_collage", "fractalize"):
        assert Path(importlib.import_module(f"stages.{name}").__file__) == ROOT / source(
            f"stages.{name}"
        )


def test_the_codecs_format_and_runtime_import_nothing_above_them():
    allowed = {
        "format": {"model", "format"},
        "runtime": {"model", "format", "runtime"},
        "network": {"model", "network"},
    }
    for part, below in allowed.items():
        for path in (ROOT / "collage/codec" / part).glob("*.py"):
            names = [name.split(".") for name in imports(path)]
            assert {name[2] for name in names if name[:2] == ["collage", "codec"]} <= below, path
            assert ["collage", "plugins", "pillow"] not in names and (
                part == "network" or ["torch"] not in names
            ), path


def test_the_library_knows_nothing_of_the_pipeline_and_its_applications_nothing_of_each_other():
    for path in (path.relative_to(ROOT) for path in (ROOT / "collage").rglob("*.py")):
        names = [name.split(".") for name in imports(path)]
        assert not {name[0] for name in names} & {"stages", "dvc", "mlflow"}, path
        if path.parts[1] in APPLICATIONS | {"operator", "datasets", "images", "training"}:
            assert {
                name[1] for name in names if name[0] == "collage" and name[1:]
            } & APPLICATIONS <= {path.parts[1]}, path
