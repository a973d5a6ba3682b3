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
# How the names of the stages that train begin.
TRAININGS = ("train_", "ablate_", "coin", "half_vae", "fractalize")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A project whose whole pipeline has been run and committed."""
    project = Project(tmp_path_factory.mktemp("pipeline"))
    project.edit({"seeds": 2})
    project.first_output = project.build()
    project.run("git", "add", ".")
    project.run("git", "commit", "--no-gpg-sign", "-m", "Results")
    return project


@pytest.fixture
def project(built):
    """The same project, which is restored after each test."""
    yield built
    if built.run("git", "status", "--porcelain"):
        built.run("git", "reset", "--hard")
        built.run("dvc", "checkout", "--force")


def block_dct_bpp(block_size):
    """The rate on an 80 px crop, with a header of 9 bytes and 12 bytes for each block."""
    blocks_per_crop = (80 // block_size) ** 2
    return 8 * (9 + 12 * blocks_per_crop) / 80**2


def trainings_among(stages):
    return {name for name in stages if name.startswith(TRAININGS)}


def read_page(project):
    return (project.root / "reports/README.md").read_text(encoding="utf-8")


def replace_in(file, old, new):
    text = file.read_text()
    assert old in text
    file.write_text(text.replace(old, new))


def test_it_says_how_long_it_takes_before_anything_else_runs(project):
    _, first_stage, *_ = project.first_output.split("Running stage")
    assert "30 minutes" in first_stage


@pytest.mark.parametrize(
    ("name", "keys"),
    [("compression.json", ["bpp", "psnr"]), ("timing.json", ["encode_s", "decode_s"])],
)
def test_every_method_has_results_at_both_budgets(project, name, keys):
    table = project.report(name)
    assert list(table) == METHODS
    for method, row in table.items():
        for budget in ("low", "medium"):
            assert all(row[budget][key] > 0 for key in keys), method


def test_a_reported_rate_is_that_of_the_bytes_written(project):
    scores = project.report("compression.json")
    assert scores["block_dct"]["low"]["bpp"] == pytest.approx(block_dct_bpp(16))


def test_every_vae_has_results_at_each_beta(project):
    generation = project.report("generation.json")
    betas = {model: list(sweep) for model, sweep in generation.items()}
    assert betas == {"collage_vae": ["1.0"], "vdvae": ["1.0"], "collage_vae_tuned": ["1.0"]}
    assert list(generation["vdvae"]["1.0"]) == ["rate", "distortion", "negative_elbo", "nll"]


def test_every_claim_has_a_verdict_at_the_top_of_the_page(project):
    claims = project.report("claims.json")
    assert {key.split("_")[0] for key in claims} == set("123456")
    assert all(list(claim) == ["paper", "ours", "verdict"] for claim in claims.values())
    assert claims["1_psnr_and_rate"]["verdict"] == "fails"
    assert claims["4_vae_sensitivity"]["verdict"] == "undecided"

    _, first_chapter, *_ = read_page(project).split("\n## ")
    shown = re.findall(r"\| \*\*(\w+)\*\*", first_chapter)
    assert shown == [claim["verdict"] for claim in claims.values()]


def test_the_first_seed_of_a_trial_is_the_model_that_was_scored(project):
    trial = project.report("trials/collage.json")
    scores = project.report("compression.json")
    assert trial["scenes_low"]["psnr"][0] == scores["collage"]["low"]["psnr"]


def test_each_seed_has_its_own_results_and_only_the_trials_depend_on_their_number(project):
    for name in ("collage", "tuned", "codec", "sweep", "collage_vae", "half_vae"):
        for arm, metrics in project.report(f"trials/{name}.json").items():
            if not arm.endswith(("colour", "widths")):
                assert any(len(set(values)) == 2 for values in metrics.values()), (name, arm)

    project.edit({"seeds": 1})
    project.repro("start")
    stale = project.stale()
    assert {"train_vae@vdvae-1", "ablate_codec"} <= stale
    assert "train_codec" not in stale


def test_the_page_shows_every_picture_and_names_the_data(project):
    reports = project.root / "reports"
    page = read_page(project)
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
    assert stages_run(project.first_output) - logged == {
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

    in_run = "run_uuid = (select run_uuid from runs where name = 'train collage low')"
    losses = project.query(f"select value from metrics where key = 'train.loss' and {in_run}")
    assert len(losses) == 4
    params = dict(project.query(f"select key, value from params where {in_run}"))
    assert params["compressor.training.learning_rate"] == "2e-05"
    assert list(project.root.glob("mlartifacts/reports/*/artifacts/rate_distortion.png"))


def test_a_score_is_logged_with_its_params_its_curves_and_its_commit(project):
    def logged(table, run):
        sql = f"select key, value from {table} join runs using (run_uuid) where name = '{run}'"
        return dict(project.query(sql))

    params = logged("params", "vdvae beta 1")
    assert params["vae_training.training.learning_rate"] == "0.006"
    assert params["mnist.test_share"] == "0.1"
    expected = {"compressor.training.steps", "collage_budgets.medium.digits", "aerial.crop_size"}
    assert expected <= set(logged("params", "collage"))

    tags = logged("tags", "vdvae beta 1")
    [(training,)] = project.query("select run_uuid from runs where name = 'train vdvae beta 1'")
    assert f"/runs/{training}/model-metrics" in tags["mlflow.note.content"]
    first_commit = project.run("git", "rev-list", "--max-parents=0", "HEAD").strip()
    assert tags["mlflow.source.git.commit"] == first_commit


def test_a_score_is_logged_with_its_dataset(project):
    sql = """
        select runs.name, (
            select datasets.name from inputs join datasets on source_id = dataset_uuid
            where destination_id = run_uuid
        )
        from runs join experiments using (experiment_id)
        where experiments.name in ('compression', 'generation')
    """
    datasets = dict(project.query(sql))
    # A VAE's run has its beta in its name, and that of a DVC experiment has brackets.
    assert {run for run in datasets if "beta" not in run and "(" not in run} == set(METHODS)
    assert set(datasets.values()) == {"a <b>test</b> | set", "IDX files in MNIST's format"}


def test_a_second_run_does_nothing_and_dvc_shows_the_results(project):
    assert project.repro() == set()
    assert "avif.low.psnr" in project.run("dvc", "metrics", "show")
    project.run("dvc", "plots", "show")
    assert "pifs_augmented" in (project.root / "dvc_plots/index.html").read_text()


def test_a_coin_param_makes_only_coin_and_its_report_stale(project):
    project.edit({"coin": {"steps": 4}})
    assert project.stale() == {"start", "coin", "coin_longer", "evaluate"}


def test_an_edit_makes_stale_only_the_stages_that_it_can_affect(project):
    def touch(*names):
        for name in names:
            with (project.root / name).open("a") as file:
                file.write("# a comment\n")

    touch(
        "stages/support/schema.py",
        "stages/compression/schema.py",
        "collage/support/errors.py",
        "stages/tracking/runs.py",
        "stages/training/checkpoints.py",
    )
    assert project.stale() == set()

    touch(
        "collage/images/read.py", "collage/evaluation/sheets.py", "collage/codec/runtime/model.py"
    )
    stale = project.stale()
    assert "crop" in stale
    assert trainings_among(stale) == set()

    touch("stages/training/trainer.py")
    assert project.stale() - stale == trainings_among(stages_run(project.first_output))


def test_the_art_stages_take_the_users_own_picture_and_see_it_change(project, tmp_path):
    own = tmp_path / "my bark.jpg"
    Image.new("RGB", (90, 60), "teal").save(own)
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
    assert project.stale() == trainings_among(stages_run(project.first_output))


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
    stages = {"train_collage@low", "train_vae@collage_vae-1"}
    models = [
        project.root / "data/models/collage_low.safetensors",
        project.root / "data/vaes/collage_vae_beta_1.safetensors",
    ]
    before = [model.read_bytes() for model in models]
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
    options = ["--temp", "--name", "finer", "-S", "block_dct.block_size.low=8"]
    project.run("dvc", "exp", "run", *options, "block_dct")
    [(bpp,)] = project.query(
        "select value from metrics join runs using (run_uuid) "
        "where name = 'block_dct (finer)' and key = 'low.bpp'"
    )
    assert bpp == pytest.approx(block_dct_bpp(8))


def test_an_experiment_that_sets_an_old_name_trains_with_that_value(project):
    options = ["--temp", "--name", "wider", "-S", "codec.weaver_width=8"]
    project.run("dvc", "exp", "run", *options, "train_codec")
    widths = project.query(
        "select value from params join runs using (run_uuid) "
        "where name = 'train codec (wider)' and key = 'codec.filter_width'"
    )
    assert widths == [("8",)]


def test_the_first_stage_points_out_an_old_name_that_is_in_use(project):
    project.edit({"codec": {"advisor_width": 8}})
    _, warnings = project.start("python", "-m", "stages.start").communicate()
    assert "codec.advisor_width is now called codec.refiner_width" in warnings
    assert "weaver_width" not in warnings


def test_a_bad_param_stops_the_first_stage_with_its_name(project):
    replace_in(project.root / "params.yaml", "range_size: 20", "range_size: 15")
    output = project.run("dvc", "repro", fails=True)
    assert "compressor.range_size: must divide" in output
    assert "Traceback" not in output


def test_the_docs_way_to_add_a_method_with_a_setting_retrains_nothing(project):
    page = ROOT / "docs/architecture.md"
    script, schema = blocks(page, "python")
    declaration, params = blocks(page, "yaml")
    sections = "class Sections(Section):\n"
    new_section, new_key = schema.split(sections)

    root = project.root
    (root / "stages/compression/score_thumbnail.py").write_text(script)
    replace_in(root / "dvc.yaml", "\nstages:\n", "\nstages:\n" + textwrap.indent(declaration, "  "))
    replace_in(root / "params.yaml", "\nblock_dct:", f"\n{params}\nblock_dct:")
    replace_in(root / "stages/compression/schema.py", sections, new_section + sections + new_key)
    label = '"thumbnail": "Thumbnail",'
    replace_in(root / "stages/report/labels.py", "METHODS = {", "METHODS = {" + label)
    try:
        output = project.run("python", "-m", "stages.parallel", "--jobs", "1")
        assert stages_run(output) == {"start", "thumbnail", "evaluate", "claims", "page"}
        assert project.stale() == set()
        size = 8 + 10 * 10 * 3  # the header, and 10 by 10 pixels
        bpp = project.report("compression.json")["thumbnail"]["low"]["bpp"]
        assert bpp == pytest.approx(8 * size / 80**2)
    finally:
        shutil.rmtree(root / "data/results/thumbnail", ignore_errors=True)
        (root / "stages/compression/score_thumbnail.py").unlink()


def test_a_copy_keeps_its_artifacts_and_writes_nothing_to_the_old_place(project, tmp_path):
    copy = shutil.copytree(project.root, tmp_path / "100%25 sure? a #copy")
    old_pictures = set(project.root.glob("mlartifacts/**/*.png"))
    old_runs = project.query("select count(*) from runs")

    project.run("python", "-m", "stages.score_block_dct", cwd=copy)
    assert set(project.root.glob("mlartifacts/**/*.png")) == old_pictures
    assert project.query("select count(*) from runs") == old_runs

    sql = "select artifact_uri from runs where name = 'block_dct'"
    rows = project.query(sql, copy / "mlflow.db")
    assert len(rows) == 2  # the run that was copied, and the new one
    for (uri,) in rows:
        preview = Path(url2pathname(uri.removeprefix("file://")), "low.png")
        assert preview.is_relative_to(copy)
        assert preview.is_file()


def test_a_study_runs_apart_and_finds_the_same(project):
    (project.root / "stages/profiles/codec.yaml").write_text("aerial: {train_crops: 1}")
    project.run("python", "-m", "stages.study", "codec", "../my scenes")
    own = project.root / "data/models/codec.safetensors"
    studied = project.root / "data/studies/codec.safetensors"
    assert studied.read_bytes() == own.read_bytes()
    assert project.query("select count(*) from runs where name = 'train codec (codec)'") == [(1,)]


def test_a_study_publishes_no_pixels_of_its_data(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = publish(project.root, "dota").read_text(encoding="utf-8")
    published = {path.name for path in tmp_path.glob("reports/dota/**/*.*")}
    for name in ("compression.json", "generation.json", "rate_distortion.png", "samples.png"):
        assert name in published
    for name in ("crops.png", "partition.png", "convergence.png", "reconstructions.png"):
        assert name not in published
        assert name not in page
