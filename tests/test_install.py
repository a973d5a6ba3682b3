"""The wheel, away from the checkout, and `collage init`."""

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
        done = subprocess.run(
            [sys.executable, *command], cwd=cwd, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = wheel.namelist()
        wheel.extractall(tmp_path / "installed")
    assert "collage/py.typed" in names and any(
        name.endswith(".dist-info/licenses/LICENSE") for name in names
    )
    assert [
        name
        for name in names
        if "__pycache__" in name or not name.startswith(("collage/", "neural_"))
    ] == []
    assert str(tmp_path / "installed") in run("-c", "import collage; print(collage.__file__)")
    photo.save(tmp_path / "a.png")
    for command in (
        "encode a.png -o a.clg",
        "decode a.clg -o b.png",
        "fractalize b.png -o c.png",
        "init mine",
    ):
        run("-m", "collage", *command.split())
    del environment["PYTHONPATH"]
    assert "up to date" not in run(
        "-m", "dvc", "repro", "start", "texturize", cwd=tmp_path / "mine"
    )
    assert (tmp_path / "mine/reports/texturizer/texturized.jpg").exists()
    assert str(tmp_path / "mine") in run(
        "-c", "import collage; print(collage.__file__)", cwd=tmp_path / "mine"
    )
    needs = (tmp_path / "mine/requirements.txt").read_text()
    assert ("mlflow" in needs, "torch>" in needs, "pytest" in needs) == (True, True, False)


def test_the_version_is_the_projects(cli):
    assert f'version = "{cli("--version")[1].split()[1]}"' in (ROOT / "pyproject.toml").read_text()


def test_init_commits_all_that_it_writes(cli, tmp_path):
    assert cli("init", ".")[0] == 0
    assert (
        subprocess.check_output(["git", "status", "--porcelain", "--ignored"], cwd=tmp_path) == b""
    )
    assert (tmp_path / "dvc.yaml").read_bytes() == (ROOT / "dvc.yaml").read_bytes()


def test_init_takes_no_folder_that_is_in_use(cli, tmp_path):
    (tmp_path / "notes").write_text("mine")
    for target in (".", "notes", "notes/below"):
        code, _, err = cli("init", target)
        assert (code, err.startswith("error: "), [path.name for path in tmp_path.iterdir()]) == (
            1,
            True,
            ["notes"],
        )


def test_a_failed_init_leaves_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_AUTHOR_DATE", "no date")
    code, _, err = cli("init", "new")
    assert (code, "git failed" in err, list(tmp_path.iterdir())) == (1, True, [])


@pytest.mark.parametrize(
    "arguments", [["--help"], ["encode", "--help"], ["info", "tests/stored/v2-map.clg"]]
)
def test_help_and_info_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "collage", *arguments]
    lines = subprocess.run(
        command, cwd=ROOT, capture_output=True, text=True, check=True
    ).stderr.splitlines()
    assert {line.rpartition("|")[2].strip() for line in lines} & {
        "typer",
        "torch",
        "numpy",
        "scipy",
    } == {"typer"}
