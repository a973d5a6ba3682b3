"""Running a stage tunes its process. Merely importing the package does not."""

import ast
import shutil
import signal
import subprocess
import sys

import pytest

from stages.support.process import GC_THRESHOLD
from tests.helpers import ROOT
from tests.helpers.project import environment_in

# Python imports this first in each test's process. It prints the state of the process at exit.
SITE_CUSTOMIZE = """
import atexit, gc, os, signal, sys

signal.signal(signal.SIGHUP, signal.SIG_IGN)  # as under nohup

def state():
    return {
        "gc_threshold": gc.get_threshold()[0],
        "gc_frozen": gc.get_freeze_count() > FROZEN_AT_START,
        "default_hook": sys.excepthook is sys.__excepthook__,
        "blocked": [int(number) for number in signal.pthread_sigmask(signal.SIG_BLOCK, [])],
        "environment": dict(os.environ),
    }

FROZEN_AT_START = gc.get_freeze_count()
atexit.register(lambda: print(state()))
"""
IMPORTS = "import stages, stages.params, stages.runner, stages.tracking, stages.compression.crop"


@pytest.fixture
def python(tmp_path):
    """Run Python in a folder that has a copy of `stages`, to which a test may add a module."""
    shutil.copytree(ROOT / "stages", tmp_path / "stages")
    shutil.copy(ROOT / "params.yaml", tmp_path)
    (tmp_path / "sitecustomize.py").write_text(SITE_CUSTOMIZE)
    environment = environment_in(tmp_path) | {"PYTHONPATH": f"{tmp_path}:{ROOT}"}

    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return run


def final_state(process):
    assert process.returncode == 0, process.stderr
    return ast.literal_eval(process.stdout.splitlines()[-1])


def assert_is_tuned(state):
    assert state["gc_threshold"] == GC_THRESHOLD
    assert state["gc_frozen"]
    assert not state["default_hook"]
    assert signal.SIGHUP in state["blocked"]


def test_importing_the_package_changes_nothing(python):
    assert final_state(python("-c", IMPORTS)) == final_state(python("-c", "pass"))


def test_importing_it_while_python_starts_another_package_changes_nothing(python, tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/__init__.py").write_text("import stages")
    (tmp_path / "other/__main__.py").touch()
    state = final_state(python("-m", "other", "stages.params"))
    assert state == final_state(python("-c", "pass"))


@pytest.mark.parametrize("options", [["-m", "stages.empty"], ["-u", "-mstages.empty", "argument"]])
def test_a_module_of_the_package_is_tuned_before_it_runs(python, tmp_path, options):
    (tmp_path / "stages/empty.py").touch()
    assert_is_tuned(final_state(python(*options)))


def test_a_stage_outside_the_package_is_tuned_when_it_is_called(python):
    program = "from stages.runner import stage; stage()(lambda job: None)()"
    assert_is_tuned(final_state(python("-c", program)))


@pytest.mark.parametrize(("error", "shown"), [("KeyboardInterrupt", False), ("ValueError", True)])
def test_only_ctrl_c_during_a_stages_imports_has_no_traceback(python, tmp_path, error, shown):
    (tmp_path / "stages/failing.py").write_text(f"raise {error}")
    process = python("-m", "stages.failing")
    assert process.returncode != 0
    assert ("Traceback" in process.stderr) == shown
