"""The wheel, used away from the checkout, and `collage init`."""

import subprocess
import sys
import zipfile

import pytest

from tests.helpers import ROOT
from tests.helpers.project import environment_in


@pytest.mark.slow
def test_the_wheel_works_on_its_own(tmp_path, photo):
    environment = environment_in(tmp_path) | {
        "PYTHONPATH": str(tmp_path / "installed"),
        "HOME": str(tmp_path),
    }

    def run(*command, cwd=tmp_path):
        result = subprocess.run(
            [sys.executable, *command], cwd=cwd, env=environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    run("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = wheel.namelist()
        wheel.extractall(tmp_path / "installed")
    assert "collage/py.typed" in names
    assert any(name.endswith(".dist-info/licenses/LICENSE") for name in names)
    assert [name for name in names if "__pycache__" in name] == []
    assert [name for name in names if not name.startswith(("collage/", "neural_"))] == []

    # The commands work from the wheel's files alone.
    print_location = "import collage; print(collage.__file__)"
    assert str(tmp_path / "installed") in run("-c", print_location)
    photo.save(tmp_path / "a.png")
    run("-m", "collage", "encode", "a.png", "-o", "a.clg")
    run("-m", "collage", "decode", "a.clg", "-o", "b.png")
    run("-m", "collage", "fractalize", "b.png", "-o", "c.png")
    run("-m", "collage", "init", "mine")

    # The new project runs on its own copy of the library.
    project = tmp_path / "mine"
    del environment["PYTHONPATH"]
    assert "up to date" not in run("-m", "dvc", "repro", "start", "texturize", cwd=project)
    assert (project / "reports/texturizer/texturized.jpg").exists()
    assert str(project) in run("-c", print_location, cwd=project)
    requirements = (project / "requirements.txt").read_text()
    assert "mlflow" in requirements
    assert "torch>" in requirements
    assert "pytest" not in requirements


def test_the_version_is_the_projects(cli):
    _, output, _ = cli("--version")
    _, version = output.split()
    assert f'version = "{version}"' in (ROOT / "pyproject.toml").read_text()


def test_init_commits_all_that_it_writes(cli, tmp_path):
    status, _, _ = cli("init", ".")
    assert status == 0
    changes = subprocess.check_output(["git", "status", "--porcelain", "--ignored"], cwd=tmp_path)
    assert changes == b""
    assert (tmp_path / "dvc.yaml").read_bytes() == (ROOT / "dvc.yaml").read_bytes()


@pytest.mark.parametrize("target", [".", "notes", "notes/below"])
def test_init_refuses_a_path_that_is_in_use(cli, tmp_path, target):
    (tmp_path / "notes").write_text("mine")
    status, _, error = cli("init", target)
    assert status == 1
    assert error.startswith("error: ")
    assert [path.name for path in tmp_path.iterdir()] == ["notes"]


def test_a_failed_init_leaves_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_AUTHOR_DATE", "no date")
    status, _, error = cli("init", "new")
    assert status == 1
    assert "git failed" in error
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "arguments", [["--help"], ["encode", "--help"], ["info", "tests/stored/v2-map.clg"]]
)
def test_help_and_info_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "collage", *arguments]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    # Each line of the report ends with "| MODULE".
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "numpy", "scipy"}
