"""Compiling once, saying so, and doing without a cache where none can be written."""

import os
import subprocess
import sys

from tests.helpers import ROOT

KERNEL = """
from collage.codec.kernels.compiling import kernel
from helper import step

@kernel("the example")
def run(number):
    return step(number)

print(run(1))
"""
HELPER = """
from collage.codec.kernels.compiling import inlined

@inlined
def step(number):
    return number + {}
"""


def run_in(folder, **variables):
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1", **variables}
    command = [sys.executable, "example.py"]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return result.stdout, result.stderr


def test_a_kernel_is_compiled_once_and_again_when_what_it_calls_changes(tmp_path):
    (tmp_path / "example.py").write_text(KERNEL)
    (tmp_path / "helper.py").write_text(HELPER.format(1))
    notice = "Compiling the example for this processor. This happens only once.\n"
    assert run_in(tmp_path) == ("2\n", notice)
    assert run_in(tmp_path) == ("2\n", "")
    (tmp_path / "helper.py").write_text(HELPER.format(5))
    assert run_in(tmp_path) == ("6\n", notice)


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "example.py").write_text(KERNEL)
    (tmp_path / "helper.py").write_text(HELPER.format(1))
    # A file in a folder's place stops root too, which permissions would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    output, notice = run_in(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert output == "2\n"
    assert "Set NUMBA_CACHE_DIR" in notice
