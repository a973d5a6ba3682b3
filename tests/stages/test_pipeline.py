"""The real `dvc repro`, with tiny settings, offline, in a temporary copy."""

import re
import shutil
import textwrap
from pathlib import Path
from urllib.request import url2pathname

import pytest
from PIL import Image

from stages.study import publish
from tests.helpers import ROOT
from tests.helpers.docs import blocks
from tests.helpers.project import Project, stages_run

pytestmark = pytest.mark.slow

METHODS = [
    "collage",
    "collage_tuned",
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
TRAININGS = ("train_", "ablate_", "coin", "half_vae", "fractalize")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("pipeline"))
    project.edit({"seeds": 2})
    project.opening = project.build()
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
    for name, keys in (
        ("compression.json", {"bpp", "psnr", "ssim"}),
        ("timing.json", {"encode_s", "decode_s"}),
    ):
        table = project.report(name)
        assert list(table) == METHODS
        assert all(
            row[budget][key] > 0
            for row in table.values()
            for budget in ("low", "medium")
            for key in keys - {"ssim"}
        )
    assert project.report("compression.json")["block_dct"]["low"]["bpp"] == pytest.approx(
        8 * (9 + 25 * 12) / 80**2
    )
    generation = project.report("generation.json")
    assert {model: list(sweep) for model, sweep in generation.items()} == {
        "collage_vae": ["1.0"],
        "vdvae": ["1.0"],
        "collage_vae_tuned": ["1.0"],
    }
    assert list(generation["vdvae"]["1.0"]) == ["rate", "distortion", "negative_elbo", "nll"]


def test_every_claim_has_a_verdict_at_the_top_of_the_page(project):
    claims, page = (
        project.report("claims.json"),
        (project.root / "reports/README.md").read_text(encoding="utf-8"),
    )
    assert {key[0] for key in claims} == set("123456")
    assert all(list(claim) == ["paper", "ours", "verdict"] for claim in claims.values())
    assert (
        claims["1_psnr_and_rate"]["verdict"] == "fails"
        and claims["4_vae_sensitivity"]["verdict"] == "undecided"
    )
    assert re.findall(r"\| \*\*(\w+)\*\*", page.split("\n## ")[1]) == [
        claim["verdict"] for claim in claims.values()
    ]
    trial, scores = project.report("trials/collage.json"), project.report("compression.json")
    assert trial["scenes_low"]["psnr"][0] == scores["collage"]["low"]["psnr"]


def test_each_seed_has_its_own_figures_and_only_the_trials_depend_on_their_number(project):
    for name in ("collage", "tuned", "codec", "sweep", "collage_vae", "half_vae"):
        arms = [
            row
            for arm, row in project.report(f"trials/{name}.json").items()
            if not arm.endswith(("colour", "widths"))
        ]
        assert all(any(len(set(values)) == 2 for values in row.values()) for row in arms), name
    project.edit({"seeds": 1})
    project.repro("start")
    assert {"train_vae@vdvae-1", "ablate_codec"} <= (
        stale := project.stale()
    ) and "train_codec" not in stale


def test_the_page_shows_every_picture_and_names_the_data(project):
    reports = project.root / "reports"
    page = (reports / "README.md").read_text(encoding="utf-8")
    pictures = {
        path.relative_to(reports).as_posix()
        for path in reports.rglob("*.*")
        if path.suffix not in (".json", ".md")
    }
    assert set(re.findall(r"!\[.*\]\((.+)\)", page)) == pictures
    assert r"a \<b\>test\</b\> \| set" in page
    assert "DOTA" not in page.replace("On DOTA, 31.30", "")


def test_stages_log_to_mlflow(project):
    logged = {stage for (stage,) in project.query("select value from tags where key = 'DVC_STAGE'")}
    assert stages_run(project.opening) - logged == {
        "start",
        "fetch_aerial",
        "fetch_mnist",
        "crop",
        "codec_patches",
        "digits",
        "photos",
        "claims",
        "page",
    }
    name = "run_uuid = (select run_uuid from runs where name = 'train collage low')"
    assert project.query(f"select count(*) from metrics where key = 'train.loss' and {name}") == [
        (4,)
    ]
    assert project.query(
        f"select value from params where key = 'compressor.training.learning_rate' and {name}"
    ) == [("2e-05",)]
    assert list(project.root.glob("mlartifacts/reports/*/artifacts/rate_distortion.png"))


def test_a_score_stands_with_all_that_made_it(project):
    def of(name, table):
        return dict(
            project.query(
                f"select key, value from {table} join runs using (run_uuid) where name = '{name}'"
            )
        )

    tags, params = of("vdvae beta 1", "tags"), of("vdvae beta 1", "params")
    assert (params["vae_training.training.learning_rate"], params["mnist.test_share"]) == (
        "0.006",
        "0.1",
    )
    assert {
        "compressor.training.steps",
        "collage_budgets.medium.digits",
        "aerial.crop_size",
    } <= set(of("collage", "params"))
    ((training,),) = project.query("select run_uuid from runs where name = 'train vdvae beta 1'")
    assert f"/runs/{training}/model-metrics" in tags["mlflow.note.content"]
    assert (
        tags["mlflow.source.git.commit"]
        == project.run("git", "rev-list", "--max-parents=0", "HEAD").strip()
    )
    compared = "runs join experiments using (experiment_id) where experiments.name in ('compression', 'generation')"
    data = "select datasets.name from inputs join datasets on source_id = dataset_uuid where destination_id = run_uuid"
    runs = dict(project.query(f"select runs.name, ({data}) from {compared}"))
    assert {name for name in runs if "beta" not in name and "(" not in name} == set(METHODS)
    assert set(runs.values()) == {"a <b>test</b> | set", "IDX files in MNIST's format"}


def test_a_second_run_does_nothing_and_dvc_shows_the_results(project):
    assert project.repro() == set()
    assert "avif.low.psnr" in project.run("dvc", "metrics", "show")
    project.run("dvc", "plots", "show")
    assert "pifs_augmented" in (project.root / "dvc_plots/index.html").read_text()


def test_a_coin_param_makes_only_coin_and_its_report_stale(project):
    project.edit({"coin": {"steps": 4}})
    assert project.stale() == {"start", "coin", "coin_longer", "evaluate"}


def test_plumbing_makes_nothing_stale_and_the_reader_no_training(project):
    def touch(*names):
        for name in names:
            with (project.root / name).open("a") as file:
                file.write("# a comment\n")

    touch(
        "stages/support/schema.py",
        "stages/compression/schema.py",
        "collage/support/errors.py",
        "stages/tracking/runs.py",
    )
    assert project.stale() == set()
    touch(
        "collage/images/read.py", "collage/evaluation/sheets.py", "collage/codec/runtime/model.py"
    )
    assert "crop" in (stale := project.stale())
    assert [name for name in stale if name.startswith(TRAININGS)] == []


def test_the_art_stages_take_the_users_own_picture_and_see_it_change(project, tmp_path):
    Image.new("RGB", (90, 60), "teal").save(own := tmp_path / "my bark.jpg")
    project.edit({"texturizer": {"texture": str(own)}})
    assert project.repro("photos") == {"photos"}
    assert Image.open(project.root / "data/photos/texturizer.texture.png").size == (90, 60)
    assert project.stale() == {"start", "texturize"}
    Image.new("RGB", (60, 60), "teal").save(own)
    assert "photos" in project.stale()
    own.unlink()
    assert "texturizer.texture: " in project.run("dvc", "repro", "--force", "photos", fails=True)
    project.run("git", "checkout", "data/links")


def test_params_as_windows_saves_them_are_the_same_run(project):
    file = project.root / "params.yaml"
    text = file.read_text().replace("code_penalty: 1.0e-4", "code_penalty: 1e-4")
    assert text != file.read_text()
    file.write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert project.stale() == set()


def test_more_processes_rerun_the_trainings_and_no_baseline(project):
    project.edit({"distributed": {"processes": 2}})
    project.repro("start")
    assert project.stale() == {
        name for name in stages_run(project.opening) if name.startswith(TRAININGS)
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
    new = {
        f"{step}_vae@{model}-0.7"
        for step in ("train", "score")
        for model in ("collage_vae", "vdvae")
    }
    assert project.stale() == new | {"start", "report_generation"}


def test_forced_trainings_give_the_same_bytes(project):
    models = [
        project.root / f"data/{name}.safetensors"
        for name in ("models/collage_low", "vaes/collage_vae_beta_1")
    ]
    before, stages = (
        [model.read_bytes() for model in models],
        {"train_collage@low", "train_vae@collage_vae-1"},
    )
    assert stages_run(project.build("--force", "--single-item", *stages)) == stages
    assert [model.read_bytes() for model in models] == before


def test_editing_a_source_image_invalidates_the_crops(project):
    file = project.scenes / "camera.png"
    original = file.read_bytes()
    Image.open(file).rotate(90).save(file)
    stale = project.stale()
    file.write_bytes(original)
    assert "crop" in stale


def test_a_temporary_experiment_logs_to_the_projects_store(project):
    project.run(
        "dvc",
        "exp",
        "run",
        "--temp",
        "--name",
        "finer",
        "-S",
        "block_dct.block_size.low=8",
        "block_dct",
    )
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


def test_the_docs_way_to_add_a_method_with_a_setting_retrains_nothing(project):
    page = ROOT / "docs/architecture.md"
    (script, schema), (declaration, params) = (
        blocks(page, language) for language in ("python", "yaml")
    )
    (project.root / "stages/compression/score_thumbnail.py").write_text(script)
    section, key = schema.split("\n\n\nclass Sections(Section):\n")
    for name, mark, new in (
        ("dvc.yaml", "\nstages:\n", "\nstages:\n" + textwrap.indent(declaration, "  ")),
        ("params.yaml", "\nblock_dct:", f"\n{params}\nblock_dct:"),
        (
            "stages/compression/schema.py",
            "class Sections(Section):\n",
            f"{section}\nclass Sections(Section):\n{key}",
        ),
        ("stages/report/labels.py", "METHODS = {", 'METHODS = {"thumbnail": "Thumbnail",'),
    ):
        (project.root / name).write_text((project.root / name).read_text().replace(mark, new))
    try:
        output = project.run("python", "-m", "stages.parallel", "--jobs", "1")
        assert (
            stages_run(output) == {"start", "thumbnail", "evaluate", "claims", "page"}
            and project.stale() == set()
        )
        assert project.report("compression.json")["thumbnail"]["low"]["bpp"] == pytest.approx(
            8 * (8 + 300) / 80**2
        )
    finally:
        shutil.rmtree(project.root / "data/results/thumbnail", ignore_errors=True)
        (project.root / "stages/compression/score_thumbnail.py").unlink()


def test_a_copy_keeps_its_artifacts_and_writes_nothing_to_the_old_place(project, tmp_path):
    copy = shutil.copytree(project.root, tmp_path / "100%25 sure? a #copy")
    before = (
        set(project.root.glob("mlartifacts/**/*.png")),
        project.query("select count(*) from runs"),
    )
    project.run("python", "-m", "stages.score_block_dct", cwd=copy)
    assert (
        set(project.root.glob("mlartifacts/**/*.png")),
        project.query("select count(*) from runs"),
    ) == before
    places = project.query(
        "select artifact_uri from runs where name = 'block_dct'", copy / "mlflow.db"
    )
    files = [Path(url2pathname(uri.removeprefix("file://")), "low.png") for (uri,) in places]
    assert len(files) == 2 and all(file.is_relative_to(copy) and file.is_file() for file in files)


def test_a_study_runs_apart_and_finds_the_same(project):
    (project.root / "stages/profiles/codec.yaml").write_text("aerial: {train_crops: 1}")
    project.run("python", "-m", "stages.study", "codec", "../my scenes")
    own, studied = (
        project.root / f"data/{folder}/codec.safetensors" for folder in ("models", "studies")
    )
    assert studied.read_bytes() == own.read_bytes()
    assert project.query("select count(*) from runs where name = 'train codec (codec)'") == [(1,)]


def test_a_study_publishes_no_pixels_of_its_data(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = publish(project.root, "dota").read_text(encoding="utf-8")
    published = {path.name for path in tmp_path.glob("reports/dota/**/*.*")}
    assert {
        "compression.json",
        "generation.json",
        "rate_distortion.png",
        "samples.png",
    } <= published
    assert [
        name
        for name in ("crops.png", "partition.png", "convergence.png", "reconstructions.png")
        if name in published or name in page
    ] == []
