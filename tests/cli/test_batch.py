"""`collage encode` and `decode` on folders."""

import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from PIL import Image

import collage
from collage.cli import cluster
from tests.helpers.formats import MAP, tiff


@pytest.fixture
def images(cli, photo):
    Path("in/deep er").mkdir(parents=True)
    for name in ("a.png", "A.JPG", "deep er/航空.v2.webp"):
        photo.resize((20, 10)).save(Path("in", name))
    tiff(Path("in/map.tif"), np.zeros((8, 8), np.uint8), MAP)
    for name in (".DS_Store", "._a.png", "a.txt"):
        Path("in", name).write_text("no image")


def tree(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def test_a_tree_goes_there_and_back_and_no_two_files_share_a_name(cli, images):
    code, out, _ = cli("encode", "in", "-o", "packed")
    assert (code, out.splitlines()[-1]) == (0, "4 of 4 files written, 1 skipped (.txt)")
    assert set(tree("packed")) == {"a.png.clg", "A.JPG.clg", "deep er/航空.v2.clg", "map.clg"}
    assert cli("decode", "packed", "-o", "out")[0] == 0
    assert set(tree("out")) == {"a.png.png", "A.JPG.png", "deep er/航空.v2.png", "map.tif"}
    assert (
        cli(
            "decode",
            "packed/map.clg",
            "packed/deep er",
            "-o",
            "some",
            "--format",
            "jpg",
            "--scale",
            2,
        )[0]
        == 0
    )
    assert set(tree("some")) == {"map.jpg", "deep er/航空.v2.jpg"}
    assert Image.open("some/map.jpg").size == (16, 16)


def test_a_slash_makes_a_folder_and_replacing_is_said(cli, images):
    assert cli("encode", "in/a.png", "-o", "new/")[0] == 0
    assert "1 in the place of older ones" in cli("encode", "in/a.png", "-o", "new")[1]
    assert set(tree("new")) == {"a.clg"}


def test_it_goes_on_past_bad_files_and_sums_them_up(cli, images):
    Path("in/b cut.png").write_bytes(Path("in/a.png").read_bytes()[:200])
    os.mkfifo("in/pipe.png")
    code, _, err = cli("encode", "in", "absent.png", "-o", "packed")
    summary = err[err.index("error: ") :]
    assert (
        code,
        "4 of 6 files written" in summary,
        "2 failed" in summary,
        len(tree("packed")),
    ) == (1, True, True, 4)
    assert "b cut.png" in summary and "absent.png" in summary and "4/6" not in summary
    Path("packed/in/b.clg").write_bytes(b"\x89CLG")
    code, _, err = cli("decode", "packed", "-o", "out")
    assert (code, "b.clg: the .clg file is truncated" in err, len(tree("out"))) == (1, True, 4)


def test_decoding_beside_the_originals_leaves_them(cli, images):
    assert cli("encode", "in", "-o", "in")[0] == 0
    before = tree("in")
    code, _, err = cli("decode", "in", "-o", "in")
    assert (code, "map.tif exists already" in err, before.items() <= tree("in").items()) == (
        1,
        True,
        True,
    )
    assert cli("decode", "in", "-o", "in", "--overwrite")[0] == 0
    assert tree("in")["map.tif"] != before["map.tif"]


def test_no_input_is_overwritten_under_another_name(cli, images):
    Path("packed").mkdir()
    Path("packed/map.clg").symlink_to("../in/a.png")
    before = tree("in")
    code, _, err = cli("encode", "in", "-o", "packed")
    assert (code, "is also an input" in err, tree("in")) == (1, True, before)


def test_two_files_of_one_name_do_not_replace_each_other(cli, images):
    Path("in/deep er/a.png").write_bytes(Path("in/a.png").read_bytes())
    code, _, err = cli("encode", "in/a.png", "in/deep er/a.png", "-o", "packed")
    assert (code, "is already that of in/a.png" in err) == (1, True)


def test_a_kill_while_writing_leaves_no_half_file(cli, images, monkeypatch):
    def dying(image, file, *_, **__):
        file.write(b"half")
        signal.raise_signal(signal.SIGTERM)

    cli("encode", "in/a.png", "-o", "packed/a.clg")
    monkeypatch.setattr(Image.Image, "save", dying)
    assert (cli("decode", "packed", "-o", "out")[0], tree("out")) == (143, {})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["encode", "in", "-o", "all.clg"], "must name a folder"),
        (["encode", "in", "-o", "in/a.txt"], "must name a folder"),
        (["encode", "in", "-o", "out", "--quality", 500], "quality"),
        (["encode", "in", "-o", "out", "--bits", 3], "bits"),
        (["encode", "in", "-o", "out", "--model", "absent"], "no model file"),
        (["decode", "in", "-o", "out"], "in holds no .clg files"),
        (["decode", "in", "-o", "out", "--format", "doc"], "suffix"),
        (["decode", "in", "-o", "out", "--region", "1,2,3"], "X,Y,W,H"),
    ],
)
def test_what_is_wrong_for_all_files_is_said_once(cli, images, arguments, cause):
    before = tree(".")
    code, _, err = cli(*arguments)
    assert (code, cause in err, err.count("\n"), tree(".")) == (1, True, 0, before)


def test_skip_existing_resumes_and_redoes_what_is_damaged(cli, images):
    assert cli("encode", "in", "-o", "packed")[0] == 0
    whole = tree("packed")
    Path("packed/map.clg").write_bytes(whole["map.clg"][:-3])
    Path("packed/a.png.clg").unlink()
    assert (
        "2 of 4 files written (1 in the place of older ones), 2 there"
        in cli("encode", "in", "-o", "packed", "--skip-existing")[1]
    )
    assert tree("packed") == whole
    assert (
        "4 there already"
        in [cli("decode", "packed", "-o", "out", "--skip-existing")[1] for _ in range(2)][1]
    )


def test_jobs_give_the_same_files_and_report_the_same_failures(cli, images):
    Path("in/cut.png").write_bytes(Path("in/a.png").read_bytes()[:200])
    alone, together = (
        cli("encode", "in", "-o", "one"),
        cli("encode", "in", "-o", "two", "--jobs", 2),
    )
    assert tree("one") == tree("two") and len(tree("one")) == 4
    assert alone[2].partition("error: ")[2] == together[2].partition("error: ")[2] != ""


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_dead_process_takes_no_other_job_with_it():
    with cluster.processes(2) as pool:
        doomed, other = pool.submit(die), pool.submit(pow, 2, 5)
        assert (str(doomed.exception()), other.result(), pool.submit(pow, 2, 3).result()) == (
            "its worker died",
            32,
            8,
        )


@pytest.mark.slow
def test_on_a_cluster_every_file_ends_whole_though_a_worker_is_killed(cli, photo):
    Path("in").mkdir()
    for number in range(8):
        photo.resize((400, 300 + number)).save(f"in/{number}.png")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers:

        def kill():
            while not list(Path("packed").glob("*.clg")):
                time.sleep(0.01)
            os.kill(workers.workers[0].pid, signal.SIGKILL)

        (killer := threading.Thread(target=kill, daemon=True)).start()
        code, out, _ = cli("encode", "in", "-o", "packed", "--scheduler", workers.scheduler_address)
        killer.join(1)
    assert (code, "8 of 8 files written" in out, killer.is_alive()) == (0, True, False)
    assert [collage.info(f"packed/{number}.clg").height for number in range(8)] == list(
        range(300, 308)
    )
