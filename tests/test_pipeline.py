"""The real `dvc repro`, with tiny settings, offline, in a temporary copy."""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
import skimage.data
from PIL import Image

from stages.params import read_yaml
from stages.profile import write_params
from stages.study import publish
from tests.conftest import ROOT, fake_digits, write_idx

METHODS = [
    "collage",
    "pifs",
    "pifs_augmented",
    "coin",
    "block_dct",
    "jpeg",
    "webp",
    "jpeg2000",
    "avif",
    "codec_trained",
    "codec",
]


class Project:
    def __init__(self, folder):
        self.root, self.scenes = folder / "project", folder / "my scenes"
        self.environment = {
            key: value for key, value in os.environ.items() if not key.startswith(("MLFLOW", "DVC", "GIT_", "COLLAGE"))
        }
        self.environment |= {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PIP_NO_INDEX": "1",
        }
        self.environment["DVC_SITE_CACHE_DIR"] = str(folder / "site")
        for package in ("collage", "stages"):
            shutil.copytree(ROOT / package, self.root / package)
        (self.root / ".dvc").mkdir()
        for name in ("dvc.yaml", ".dvcignore", ".gitignore", ".dvc/config", ".dvc/.gitignore"):
            shutil.copy(ROOT / name, self.root / name)
        self.scenes.mkdir()
        for name in ("astronaut", "camera", "coffee"):
            Image.fromarray(getattr(skimage.data, name)()[100:260, 100:260]).save(self.scenes / f"{name}.png")
        (folder / "digits").mkdir()
        write_idx(folder / "digits/train-images-idx3-ubyte.gz", fake_digits(16))
        write_idx(folder / "digits/t10k-images-idx3-ubyte", fake_digits(6, seed=1))
        sources = {"aerial": {"source": str(self.scenes)}, "mnist": {"source": str(folder / "digits")}}
        write_params(self.root / "params.yaml", read_yaml(ROOT / "tests/tiny.yaml"), sources, base=ROOT / "params.yaml")
        self.run("git", "init")
        self.run("git", "config", "user.name", "test")
        self.run("git", "config", "user.email", "test@example.com")
        self.first = self.repro()
        self.run("git", "add", ".")
        self.run("git", "commit", "--no-gpg-sign", "-m", "Results")

    def run(self, *command, fails=False):
        done = subprocess.run(command, cwd=self.root, env=self.environment, capture_output=True, text=True)
        assert bool(done.returncode) == fails, done.stdout + done.stderr
        return done.stdout + done.stderr * fails

    def repro(self, *arguments):
        return set(re.findall(r"Running stage '(.+)'", self.run("dvc", "repro", *arguments)))

    def stale(self):
        return set(json.loads(self.run("dvc", "status", "--json")))

    def edit(self, changes):
        write_params(self.root / "params.yaml", changes, base=self.root / "params.yaml")

    def report(self, name):
        return json.loads((self.root / "reports" / name).read_text())

    def query(self, sql):
        with closing(sqlite3.connect(self.root / "mlflow.db")) as store:
            return store.execute(sql).fetchall()


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return Project(tmp_path_factory.mktemp("pipeline"))


@pytest.fixture
def project(built):
    yield built
    if built.run("git", "status", "--porcelain"):
        built.run("git", "reset", "--hard")
        built.run("dvc", "checkout", "--force")


def test_the_reports_have_their_shapes(project):
    for name, keys in (("compression.json", {"bpp", "psnr", "ssim"}), ("timing.json", {"encode_s", "decode_s"})):
        table = project.report(name)
        assert list(table) == METHODS
        assert all(
            row[budget][key] > 0 for row in table.values() for budget in ("low", "medium") for key in keys - {"ssim"}
        )
    assert project.report("compression.json")["block_dct"]["low"]["bpp"] == pytest.approx(8 * (9 + 25 * 12) / 80**2)
    generation = project.report("generation.json")
    assert {model: list(sweep) for model, sweep in generation.items()} == {
        "collage_vae": ["1.0"],
        "vdvae": ["1.0"],
        "collage_vae_tuned": ["1.0"],
    }
    assert list(generation["vdvae"]["1.0"]) == ["rate", "distortion", "negative_elbo", "nll"]


def test_the_page_shows_every_picture_and_names_the_data(project):
    reports = project.root / "reports"
    page = (reports / "README.md").read_text(encoding="utf-8")
    pictures = {
        path.relative_to(reports).as_posix() for path in reports.rglob("*.*") if path.suffix not in (".json", ".md")
    }
    assert set(re.findall(r"!\[.*\]\((.+)\)", page)) == pictures
    assert r"a \<b\>test\</b\> \| set" in page
    assert "DOTA" not in page


def test_stages_log_to_mlflow(project):
    logged = {stage for (stage,) in project.query("select value from tags where key = 'DVC_STAGE'")}
    assert project.first - logged == {"fetch_aerial", "fetch_mnist", "crop", "digits", "page"}
    name = "run_uuid = (select run_uuid from runs where name = 'train collage low')"
    assert project.query(f"select count(*) from metrics where key = 'train.loss' and {name}") == [(4,)]
    assert project.query(f"select value from params where key = 'compressor.training.learning_rate' and {name}") == [
        ("2e-05",)
    ]
    assert list(project.root.glob("mlartifacts/compression/*/artifacts/rate_distortion.png"))


def test_a_second_run_does_nothing_and_dvc_shows_the_results(project):
    assert project.repro() == set()
    assert "avif.low.psnr" in project.run("dvc", "metrics", "show")
    project.run("dvc", "plots", "show")
    assert "pifs_augmented" in (project.root / "dvc_plots/index.html").read_text()


def test_a_coin_param_reruns_coin_and_what_follows(project):
    project.edit({"coin": {"steps": 4}})
    assert project.repro() == {"coin", "evaluate", "page"}


def test_a_new_beta_trains_only_that_one(project):
    project.edit({"generation": {"betas": [1, 0.7]}})
    new = {f"{step}_vae@{model}-0.7" for step in ("train", "score") for model in ("collage_vae", "vdvae")}
    assert project.stale() == new | {"report_generation"}


def test_forced_trainings_give_the_same_bytes(project):
    models = [project.root / f"data/{name}.safetensors" for name in ("models/collage_low", "vaes/collage_vae_beta_1")]
    before, stages = [model.read_bytes() for model in models], {"train_collage@low", "train_vae@collage_vae-1"}
    assert project.repro("--force", "--single-item", *stages) == stages
    assert [model.read_bytes() for model in models] == before


def test_editing_a_source_image_invalidates_the_crops(project):
    file = project.scenes / "camera.png"
    original = file.read_bytes()
    Image.open(file).rotate(90).save(file)
    stale = project.stale()
    file.write_bytes(original)
    assert "crop" in stale


def test_a_temporary_experiment_logs_to_the_projects_store(project):
    project.run("dvc", "exp", "run", "--temp", "--name", "finer", "-S", "block_dct.block_size.low=8", "block_dct")
    rows = project.query(
        "select value from metrics join runs using (run_uuid) where name = 'block_dct (finer)' and key = 'low.bpp'"
    )
    assert rows == [(pytest.approx(8 * (9 + 100 * 12) / 80**2),)]


def test_a_bad_param_stops_the_first_stage_with_its_name(project):
    file = project.root / "params.yaml"
    file.write_text(file.read_text().replace("range_size: 20", "range_size: 15"))
    output = project.run("dvc", "repro", fails=True)
    assert "compressor.range_size: must divide" in output
    assert "Traceback" not in output


def test_a_study_runs_apart_and_finds_the_same(project):
    (project.root / "stages/profiles/codec.yaml").write_text("aerial: {train_crops: 1}")
    project.run("python", "-m", "stages.study", "codec", "../my scenes")
    own, studied = (project.root / f"data/{folder}/codec.safetensors" for folder in ("models", "studies"))
    assert studied.read_bytes() == own.read_bytes()
    assert project.query("select count(*) from runs where name = 'train codec (codec)'") == [(1,)]


def test_a_study_publishes_no_pixels_of_its_data(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = publish(project.root, "dota").read_text(encoding="utf-8")
    published = {path.name for path in tmp_path.glob("reports/dota/**/*.*")}
    assert {"compression.json", "generation.json", "rate_distortion.png", "samples.png"} <= published
    assert [
        name for name in ("crops.png", "convergence.png", "reconstructions.png") if name in published or name in page
    ] == []
