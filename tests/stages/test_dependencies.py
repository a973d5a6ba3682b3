"""Check dvc.yaml against the code, and the imports against the project's layers.

A missing dependency would leave stale results, and a needless one would retrain models.
"""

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

RESOLVER = DataResolver(Repo(ROOT, uninitialized=True), str(ROOT), read_yaml(ROOT / "dvc.yaml"))
STAGES = RESOLVER.resolve()["stages"]
APPLICATIONS = {"art", "baselines", "codec", "compressor", "generative"}
# The library's layers from top to bottom, as in docs/architecture.md.
LAYERS = [
    {"benchmark", "cli", "plugins", "viewer"},
    APPLICATIONS,
    {"datasets", "evaluation", "images", "nn", "operator", "training"},
    {"arrays", "support"},
]

every_stage = pytest.mark.parametrize("name", STAGES)


def command_of(name):
    """Return the module that a stage runs, and its arguments."""
    module, *arguments = STAGES[name]["cmd"].removeprefix("python -m ").split()
    return module, arguments


def main_of(name):
    module, _ = command_of(name)
    return importlib.import_module(module).main


def code_used_by(name):
    module, _ = command_of(name)
    return code_of(source(module))


def code_deps_of(name):
    """Return the files and folders of code in a stage's deps. The shipped models count as data."""
    deps = STAGES[name]["deps"]
    return [Path(dep) for dep in deps if re.match("stages/|collage/(?!models)", dep)]


def is_covered(file, deps):
    return any(Path(file).is_relative_to(dep) for dep in deps)


@every_stage
def test_a_stage_lists_the_params_that_it_reads(name):
    _, arguments = command_of(name)
    keys = main_of(name).declared_keys(arguments)

    expected = [key for key in keys if key not in OPTIONAL_KEYS]
    if name == "start":
        expected = [{"params.yaml": None}]  # the whole file
    assert STAGES[name].get("params", []) == expected

    settings = [Path(dep) for dep in STAGES[name]["deps"] if dep.startswith("data/settings")]
    assert {file.stem for file in settings} == set(keys) & set(OPTIONAL_KEYS)


@every_stage
def test_a_stage_lists_the_code_that_it_uses_and_nothing_else(name):
    used = code_used_by(name)
    deps = code_deps_of(name)
    missing = [file for file in used if not is_covered(file, deps)]
    unused = [dep for dep in deps if not any(file.is_relative_to(dep) for file in used)]
    assert missing == []
    assert unused == []
    assert [dep for dep in deps if is_support_code(dep)] == []


@every_stage
def test_a_training_depends_on_the_trainer_but_not_on_support_code_or_the_image_reader(name):
    trains = isinstance(main_of(name), TrainingStage)
    deps = code_deps_of(name)
    assert ("data/processes.json" in STAGES[name]["deps"]) == trains
    assert is_covered("stages/training/trainer.py", deps) == trains
    if trains:
        unwanted = [*SUPPORT_CODE, "collage/images/read.py"]
        assert [file for file in unwanted if is_covered(file, deps)] == []


@pytest.mark.parametrize(
    ("file", "retrained"),
    [
        ("collage/arrays/padding.py", ""),
        ("collage/evaluation/sheets.py", ""),
        ("collage/evaluation/metrics.py", ""),
        ("collage/codec/runtime/model.py", ""),
        ("collage/compressor/model.py", ""),
        ("collage/compressor/tuned/model.py", ""),
        ("stages/report/labels.py", ""),
        ("collage/compressor/training.py", "train_collage ablate_collage"),
        ("collage/generative/evaluation.py", "ablate_vae half_vae"),
        (
            "collage/nn/convmixer.py",
            "train_collage train_collage_tuned ablate_collage ablate_tuned fractalize",
        ),
    ],
)
def test_an_edit_retrains_only_the_models_that_it_can_affect(file, retrained):
    """A folder in `deps` would pass the checks above even if it held much more than is used."""
    assert (ROOT / file).is_file()
    trainings = [name for name in STAGES if "data/processes.json" in STAGES[name]["deps"]]
    affected = [name for name in trainings if is_covered(file, code_deps_of(name))]
    assert {name.partition("@")[0] for name in affected} == set(retrained.split())


def test_a_new_label_for_a_method_reruns_only_the_stages_that_show_it():
    file = "stages/report/labels.py"
    affected = {name for name in STAGES if is_covered(file, code_deps_of(name))}
    assert affected == {"evaluate", "claims", "page"}


@every_stage
def test_a_stage_runs_alone_if_it_measures_times(name):
    texts = [(ROOT / file).read_text(encoding="utf-8") for file in code_used_by(name)]
    calls_timed = any(re.search(r"(?<!def )\btimed\(", text) for text in texts)
    assert STAGES[name].get("meta", {}).get("alone", False) == calls_timed


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("tests/stored/*/params.yaml")), ids=lambda file: file.parent.name
)
def test_dvc_finds_every_key_in_the_params_of_earlier_releases(file):
    present = flatten(read_yaml(file))

    def is_present(key):
        return key in present or any(leaf.startswith(f"{key}.") for leaf in present)

    for name in STAGES.keys() - {"start"}:
        assert [key for key in STAGES[name].get("params", []) if not is_present(key)] == [], name


def test_all_the_support_code_exists():
    assert [part for part in SUPPORT_CODE if not (ROOT / part).exists()] == []


def test_the_imports_found_are_ones_that_python_makes():
    program = "import sys, stages.compression.code_block_dct; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    found = code_of(Path("stages/compression/code_block_dct.py"))
    assert {Path("collage/arrays/bits.py"), Path("collage/evaluation/methods.py")} < found
    assert found <= {source(module) for module in loaded}
    assert "torch" not in loaded


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("scoring", "compression/scoring.py"),
        ("held_out", "compression/held_out/__init__.py"),
        ("train_collage", "compression/train_collage.py"),
        ("train_vae", "generation/train_vae.py"),
        ("fractalize", "art/fractalize.py"),
        ("runner", "runner.py"),
        ("labels", "report/labels.py"),
        ("claims", "report/claims.py"),
        ("launch", "training/launch.py"),
        ("trainer", "training/trainer.py"),
        ("paths", "support/paths.py"),
        ("schema", "support/schema.py"),
    ],
)
def test_the_released_short_names_lead_to_their_modules(name, file):
    module = importlib.import_module(f"stages.{name}")
    assert Path(module.__file__) == ROOT / "stages" / file
    assert source(f"stages.{name}") == Path("stages", file)


def subpackages_imported(file, package):
    """Return the names directly below `package` from which a file imports anything."""
    prefix = f"{package}."
    inner = [name.removeprefix(prefix) for name in imports(file) if name.startswith(prefix)]
    return {name.partition(".")[0] for name in inner}


@pytest.mark.parametrize(
    ("layer", "allowed"),
    [
        ("kernels", {"kernels"}),
        ("format", {"model", "format", "kernels"}),
        ("causal", {"causal", "format", "kernels"}),
        ("runtime", {"model", "format", "runtime"}),
        ("network", {"model", "network"}),
    ],
)
def test_the_codecs_layers_import_nothing_above_them(layer, allowed):
    for file in (ROOT / "collage/codec" / layer).glob("*.py"):
        imported = subpackages_imported(file, "collage.codec")
        if file == ROOT / "collage/codec/runtime/store.py":
            imported -= {"legacy"}  # the one place that chooses the classes of old models
        assert imported <= allowed, file
        assert "collage.plugins.pillow" not in imports(file), file
        if layer != "network":
            assert "torch" not in imports(file), file


def test_the_library_knows_nothing_of_the_pipeline():
    for file in (ROOT / "collage").rglob("*.py"):
        packages = {name.partition(".")[0] for name in imports(file.relative_to(ROOT))}
        assert packages.isdisjoint({"stages", "dvc", "mlflow"}), file


def test_every_package_of_the_library_has_a_layer():
    packages = {file.parent.name for file in ROOT.glob("collage/*/__init__.py")}
    assert packages == set().union(*LAYERS)


@pytest.mark.parametrize("package", sorted(set().union(*LAYERS)))
def test_a_package_imports_no_higher_layer_and_no_other_application(package):
    [depth] = [index for index, layer in enumerate(LAYERS) if package in layer]
    forbidden = set().union(*LAYERS[:depth])
    if package in APPLICATIONS:
        forbidden |= APPLICATIONS - {package}
    for file in (ROOT / "collage" / package).rglob("*.py"):
        imported = subpackages_imported(file.relative_to(ROOT), "collage")
        assert imported & forbidden == set(), file
