"""The real `dvc repro`, with tiny settings, offline, in a temporary copy."""

import json
import re
import shutil
import textwrap
from pathlib import Path
from urllib.request import url2pathname

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from collage import CollageError
from collage.compressor import Compressor
from collage.generative import VAE
from stages.study import pieces
from stages.study.plans import GENERATION_SUMMARY, Piece, Study, dota_pieces
from tests.helpers import ROOT
from tests.helpers.docs import blocks
from tests.helpers.project import FORKING_DVC, Project, stages_run

pytestmark = pytest.mark.slow

METHODS = [
    "collage",
    "collage_tuned",
    "pifs",
    "pifs_augmented",
    "coin",
    "block_dct",
    "raw_thumbnail",
    "jpeg",
    "webp",
    "jpeg2000",
    "avif",
    "codec_trained",
    "codec",
]
# How the names of the stages that train begin.
TRAININGS = ("train_", "ablate_", "code_coin", "coin_longer", "half_vae", "fractalize")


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
    [("compression.json", ["bpp", "psnr", "ssim"]), ("timing.json", ["encode_s", "decode_s"])],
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


def test_the_page_opens_with_the_claims_and_passes_no_judgement_on_other_data(project):
    claims = project.report("claims.json")
    assert {key.split("_")[0] for key in claims} == set("123456")
    of_paper = [claim for claim in claims.values() if claim["paper"]]
    our_own = [claim for claim in claims.values() if not claim["paper"]]
    assert {claim["verdict"] for claim in of_paper} == {"not judged"}
    assert claims["2_ranking_coin_tuned"]["verdict"] != "holds"

    title, first_chapter, second_chapter, *_ = read_page(project).split("\n## ")
    assert title.strip() == "# Results"
    assert "| Claim | Paper | Ours | Verdict |" in first_chapter
    for chapter, expected in ((first_chapter, of_paper), (second_chapter, our_own)):
        shown = re.findall(r"\| \*\*([\w ]+)\*\*", chapter)
        assert shown == [claim["verdict"] for claim in expected]


def test_each_crops_bytes_and_decoded_image_are_kept_and_give_its_scores(project):
    folder = project.root / "data/coded/jpeg/test/medium"
    original = np.asarray(Image.open(project.root / "data/crops/test/0001.png"))
    decoded = np.asarray(Image.open(folder / "0001.png"))
    assert np.array_equal(Image.open(folder / "0001.bin"), decoded)

    scores = project.report("trials/methods.json")["jpeg_medium"]["0"]
    assert scores["psnr"][1] == pytest.approx(peak_signal_noise_ratio(original, decoded))
    assert scores["bpp"][1] == pytest.approx(8 * (folder / "0001.bin").stat().st_size / 80**2)


def test_validation_comes_from_the_training_data_and_leaves_the_test_data_alone(project):
    def read(name):
        return (project.root / "data" / name).read_bytes()

    about = json.loads(read("crops/about.json"))
    scenes = [json.loads(read("crops/train_scenes.json")), about["validation"], about["test"]]
    assert [len(set(names)) for names in scenes] == [1, 1, 1]
    assert len(set().union(*scenes)) == 3

    tests = ["crops/test/0000.png", "crops/test/0001.png", "digits/test.npy"]
    before = [read(name) for name in tests]
    project.edit({"aerial": {"validation_count": 0}, "mnist": {"validation_share": 0}})
    project.build("crop", "digits")
    assert json.loads(read("crops/about.json"))["training_images"] == 2
    assert [read(name) for name in tests] == before


def test_the_first_seed_of_a_trial_is_the_model_that_was_scored(project):
    trial = project.report("trials/collage.json")
    methods = project.report("trials/methods.json")
    assert trial["scenes_low"]["0"]["psnr"] == methods["collage_low"]["0"]["psnr"]


def test_each_seed_has_its_own_results_and_only_the_trials_depend_on_their_number(project):
    for name in ("collage", "tuned", "codec", "sweep", "collage_vae", "half_vae"):
        for arm, seeds in project.report(f"trials/{name}.json").items():
            if not arm.endswith(("colour", "widths")):
                assert seeds["0"] != seeds["1"], (name, arm)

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
    assert "DOTA" not in page


def test_stages_log_to_mlflow(project):
    logged = {stage for (stage,) in project.query("select value from tags where key = 'DVC_STAGE'")}
    silent = stages_run(project.first_output) - logged
    assert {name for name in silent if not name.startswith("code_")} == {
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


def artifacts_of(project, run):
    [(uri,)] = project.query(f"select artifact_uri from runs where name = '{run}'")
    return Path(url2pathname(uri.removeprefix("file://")))


@pytest.mark.parametrize(
    ("run", "curve"),
    [
        ("train collage low", "validation.psnr"),
        ("train collage tuned low", "validation.psnr"),
        ("train codec", "validation.psnr"),
        ("train vdvae beta 1", "validation.negative_elbo"),
    ],
)
def test_a_training_logs_a_validation_curve_and_pictures(project, run, curve):
    sql = f"select key from metrics join runs using (run_uuid) where name = '{run}'"
    assert (curve,) in project.query(sql)
    assert list(artifacts_of(project, run).glob("validation/step_*.png"))


def test_a_scored_run_has_its_model_and_its_reconstructions(project):
    files = {path.name for path in artifacts_of(project, "vdvae beta 1").iterdir()}
    assert {"vdvae_beta_1.safetensors", "reconstructions.png"} <= files
    assert (artifacts_of(project, "collage") / "test_original_low_medium.png").is_file()


def test_the_docs_way_to_load_the_winner_gives_the_scored_model(project):
    (script,) = [text for text in blocks(ROOT / "docs/pipeline.md", "py") if "mlflow" in text]
    project.run("python", "-c", f"{script}\nmodel.save('../winner.safetensors')")
    winner = Compressor.load(project.root.parent / "winner.safetensors")
    crop = Image.open(project.root / "data/crops/test/0000.png")
    assert (
        winner.encode(crop) == (project.root / "data/coded/collage/test/low/0000.bin").read_bytes()
    )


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
    metrics = json.loads(project.run("dvc", "metrics", "show", "--json"))[""]["data"]
    assert metrics["reports/metrics/avif.json"]["data"]["validation"]["low"]["psnr"] > 0
    project.run("dvc", "plots", "show")
    assert "pifs_augmented" in (project.root / "dvc_plots/index.html").read_text()


def test_a_coin_param_makes_only_coin_and_its_report_stale(project):
    project.edit({"coin": {"steps": 4}})
    assert project.stale() == {"start", "code_coin", "coin_longer"}


def test_after_a_partial_run_dvc_shows_the_new_scores_and_no_stale_ones(project):
    setting = "compressor.training.learning_rate=0.03"
    project.run("python", str(FORKING_DVC), "exp", "run", "-S", setting, "collage")
    scores = json.loads((project.root / "data/results/collage/scores.json").read_text())

    changes = json.loads(project.run("dvc", "metrics", "diff", "--json", "--all"))
    psnr = changes.pop("reports/metrics/collage.json")["low.psnr"]
    assert psnr["new"] == scores["low"]["psnr"] != psnr["old"]
    assert str(psnr["old"]) not in json.dumps(changes)
    assert str(psnr["new"]) in project.run("dvc", "exp", "show", "--csv")

    project.run("dvc", "plots", "diff")
    plots = (project.root / "dvc_plots/index.html").read_text()
    assert str(psnr["new"]) in plots
    assert str(psnr["old"]) in plots


def test_a_new_metric_recodes_and_retrains_nothing_and_appears_in_the_tables(project):
    entry = '"width": Metric("Width", lambda original, decoded: decoded.width),'
    file = project.root / "collage/evaluation/metrics.py"
    replace_in(file, "QUALITY_METRICS = {", "QUALITY_METRICS = {" + entry)
    rerun = stages_run(project.build())
    methods = {name.rpartition("@")[2] for name in rerun} - {"evaluate", "claims", "page"}
    assert methods == set(METHODS)
    assert not any(name.startswith("code_") for name in rerun)
    assert "| Low: bpp | Width | PSNR | SSIM | MS-SSIM |" in read_page(project)
    assert project.report("metrics/coin.json")["low"]["width"] == 80


def test_times_are_in_no_output_so_a_checkout_of_the_lock_file_reruns_nothing(project):
    forced = {"train_collage@low", "code_coin", "code_block_dct"}
    assert stages_run(project.build("--force", "--single-item", *forced)) == forced
    assert project.run("git", "status", "--porcelain") == ""


def test_going_back_to_earlier_params_takes_the_training_from_the_cache(project):
    project.edit({"fractalizer": {"training": {"steps": 2}}, "compressor": {"gain": 20.0}})
    targets = ["fractalize", "train_collage@low"]
    project.build(*targets)
    project.run("git", "checkout", "params.yaml")
    assert stages_run(project.build(*targets)) == set()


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

    project.run("python", "-m", "stages.score", "block_dct", cwd=copy)
    assert set(project.root.glob("mlartifacts/**/*.png")) == old_pictures
    assert project.query("select count(*) from runs") == old_runs

    sql = "select artifact_uri from runs where name = 'block_dct'"
    rows = project.query(sql, copy / "mlflow.db")
    assert len(rows) == len(project.query(sql)) + 1  # the runs that were copied, and the new one
    for (uri,) in rows:
        preview = Path(url2pathname(uri.removeprefix("file://")), "test_original_low_medium.png")
        assert preview.is_relative_to(copy)
        assert preview.is_file()


def test_a_study_runs_apart_and_finds_the_same(project):
    (project.root / "stages/profiles/codec.yaml").write_text("aerial: {train_crops: 1}")
    project.run("python", "-m", "stages.study", "codec", "../my scenes")
    own = project.root / "data/models/codec.safetensors"
    studied = project.root / "data/studies/codec.safetensors"
    assert studied.read_bytes() == own.read_bytes()
    assert project.query("select count(*) from runs where name = 'train codec (codec)'") == [(1,)]


def test_a_piece_trains_one_seed_apart_and_gets_what_the_whole_pipeline_got(project):
    profile = "seeds: 2\ngeneration: {betas: [1.0]}"
    (project.root / "stages/profiles/mnist.yaml").write_text(profile)
    piece = "vdvae_beta_1.0_seed_1"
    output = project.run("python", "-m", "stages.study", "mnist", "../digits", piece)
    listed = output.rpartition("The report waits for")[2].split()
    assert "vdvae_beta_1.0_seed_0" in listed
    assert piece not in listed

    kept = project.report(f"mnist/pieces/{piece}/data/vae_scores/vdvae_beta_1.0/scores.json")
    whole = json.loads((project.root / "data/vae_scores/vdvae_beta_1/scores.json").read_text())
    assert kept["seeds"] == {"1": whole["seeds"]["1"]}
    assert str(project.root.parent) not in json.dumps(
        project.report(f"mnist/pieces/{piece}/piece.json")
    )

    # Results from other params do not count.
    project.edit({"vae_training": {"kl_warmup": 0.5}})
    assert piece in project.run("python", "-m", "stages.study", "mnist").split()
    shutil.rmtree(project.root / "reports/mnist")


def test_a_report_is_gathered_from_pieces_alone_and_shows_no_pixels_of_the_data(
    project, tmp_path, monkeypatch
):
    generation = Piece("generation", [], result_patterns=["data/vae_scores/*/*"])
    appendix = Piece(
        "appendix_vdvae", [], variant_file=Path("data/vae_scores/vdvae_beta_1/scores.json")
    )
    all_pieces = [*dota_pieces(), generation, appendix]
    study = Study("both", "aerial", pieces=all_pieces, summaries=[GENERATION_SUMMARY])
    shutil.copytree(
        project.root / ".dvc", tmp_path / ".dvc", ignore=shutil.ignore_patterns("cache")
    )
    shutil.copy(project.root / "params.yaml", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("stages.study.workspace.overrides", lambda study, data: [])
    for piece in study.pieces:
        pieces.save_results(study, piece, project.root, {"test_data": "the same"})

    page = pieces.gather(study).read_text(encoding="utf-8")

    claims = json.loads(Path("reports/both/claims.json").read_text())
    assert claims == project.report("claims.json")
    assert "with the paper's crops, epochs and ε" in page
    assert "The appendix's own architectures" in page
    published = {path.name for path in tmp_path.glob("reports/**/*.*")}
    assert {"rate_distortion.png", "samples.png", "gap.png"} <= published
    for name in ("crops.png", "partition.png", "convergence.png", "reconstructions.png"):
        assert name not in published
        assert name not in page

    pieces.save_results(study, generation, project.root, {"test_data": "other"})
    with pytest.raises(CollageError, match=r"other data than methods: generation$"):
        pieces.gather(study)


def test_the_vaes_and_the_art_take_a_folder_of_colour_images(project):
    project.edit({"seeds": 1, "mnist": {"source": str(project.scenes), "crops": 20}})
    project.build("score_vae@collage_vae-1", "half_vae", "fractalize")
    model = VAE.load(project.root / "data/vaes/collage_vae_beta_1.safetensors")
    assert model.config["likelihood"] == "logistic"
    assert model.sample(1).shape == (1, 3, 28, 28)
    assert project.report("metrics/collage_vae_beta_1.json")["validation"]["negative_elbo"] > 0


def test_a_linked_split_is_warned_of(project, tmp_path):
    (tmp_path / "train").symlink_to(project.scenes)
    project.edit({"aerial": {"source": str(tmp_path)}})
    _, warnings = project.start("python", "-m", "stages.crop").communicate()
    assert "train is a link to a folder, so DVC will not notice" in warnings
