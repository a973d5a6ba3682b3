"""The real `dvc repro`, with tiny settings, offline, in a temporary copy."""

import re
import shutil
import textwrap

import pytest
from PIL import Image

from stages.study import publish
from tests.conftest import ROOT
from tests.project import Project, stages_run
from tests.test_docs import blocks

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


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("pipeline"))
    project.opening = project.run("dvc", "repro")
    project.run("git", "add", ".")
    project.run("git", "commit", "--no-gpg-sign", "-m", "Results")
    return project


@pytest.fixture
def project(built):
    yield built
    if built.run("git", "status", "--porcelain"):
        built.run("git", "reset", "--hard")
        built.run("dvc", "checkout", "--force")


def test_it_says_how_long_it_takes_before_anything_else_runs(project):
    assert "30 minutes" in project.opening.split("Running stage")[1]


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
    assert stages_run(project.opening) - logged == {"start", "fetch_aerial", "fetch_mnist", "crop", "digits", "page"}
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
    assert project.repro() == {"start", "coin", "evaluate", "page"}


def test_params_as_windows_saves_them_are_the_same_run(project):
    file = project.root / "params.yaml"
    text = file.read_text().replace("code_penalty: 1.0e-4", "code_penalty: 1e-4")
    assert text != file.read_text()
    file.write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert project.stale() == set()


def test_more_processes_rerun_the_trainings_and_no_baseline(project):
    project.edit({"distributed": {"processes": 2}})
    project.repro("start")
    assert project.stale() == {"coin", "fractalize"} | {
        name for name in stages_run(project.opening) if "train_" in name
    }


def test_a_stray_key_is_caught_though_no_other_stage_is_stale(project):
    with (project.root / "params.yaml").open("a") as file:
        file.write("sead: 1\n")
    assert "sead: unknown key" in project.run("dvc", "repro", fails=True)


def test_a_clone_gets_the_results_from_a_remote(project, tmp_path):
    project.run("dvc", "remote", "add", "--default", "shared", str(tmp_path / "remote"))
    project.run("dvc", "push")
    project.run("git", "clone", ".", str(tmp_path / "clone"))
    shutil.copy(project.root / ".dvc/config", tmp_path / "clone/.dvc/config")
    project.run("dvc", "pull", cwd=tmp_path / "clone")
    assert project.run("dvc", "status", "--json", cwd=tmp_path / "clone").strip() == "{}"
    assert (tmp_path / "clone/data/models/codec.safetensors").is_file()


def test_a_new_beta_trains_only_that_one(project):
    project.edit({"generation": {"betas": [1, 0.7]}})
    new = {f"{step}_vae@{model}-0.7" for step in ("train", "score") for model in ("collage_vae", "vdvae")}
    assert project.stale() == new | {"start", "report_generation"}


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


def test_the_docs_way_to_add_a_method(project):
    (script,), (declaration,) = (blocks(ROOT / "docs/architecture.md", language) for language in ("python", "yaml"))
    (project.root / "stages/score_thumbnail.py").write_text(script)
    for name, mark, new in (
        ("dvc.yaml", "\nstages:\n", textwrap.indent(declaration, "  ")),
        ("stages/labels.py", "METHODS = {", '"thumbnail": "Thumbnail",'),
    ):
        (project.root / name).write_text((project.root / name).read_text().replace(mark, mark + new))
    try:
        assert project.repro("evaluate") == {"thumbnail", "evaluate"}
        assert project.report("compression.json")["thumbnail"]["low"]["bpp"] == pytest.approx(8 * (8 + 300) / 80**2)
    finally:
        shutil.rmtree(project.root / "data/results/thumbnail", ignore_errors=True)
        (project.root / "stages/score_thumbnail.py").unlink()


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
