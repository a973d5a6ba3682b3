import re
import sys

import imageio_ffmpeg
import pytest
from PIL import Image

import collage
from collage import Viewport


@pytest.fixture(autouse=True)
def input_file(photo, tmp_path):
    photo.save(tmp_path / "in.png")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["webp", "gif", "mp4"])
def test_fractalize_writes_a_picture_and_a_loop(cli, photo, suffix):
    picture_options = ["-o", "out.png", "--scale", 2]
    zoom_options = ["--zoom", f"loop.{suffix}", "--frames", 5, "--zoom-size", 60]
    status, _, _ = cli("fractalize", "in.png", *picture_options, *zoom_options)
    assert status == 0
    assert Image.open("out.png").tobytes() == collage.fractalize(photo).render(2).tobytes()
    if suffix == "mp4":
        frames, _ = imageio_ffmpeg.count_frames_and_secs("loop.mp4")
        assert frames == 5
    else:
        loop = Image.open(f"loop.{suffix}")
        assert loop.size == (60, 44)
        assert loop.info["loop"] == 0
        assert loop.n_frames == 5


@pytest.mark.parametrize("place", [["40x30", "--at", "30.5,20"], ["40x30+30499980+19999985"]])
def test_texturize_takes_both_forms_of_viewport(cli, photo, place):
    options = ["--texture", "in.png", "-o", "out.png", "--scale", 10**6, "--viewport", *place]
    status, _, _ = cli("texturize", "in.png", *options)
    assert status == 0
    viewport = Viewport(30_499_980, 19_999_985, 40, 30)
    expected = collage.texturize(photo, photo).render(10**6, viewport)
    assert Image.open("out.png").tobytes() == expected.tobytes()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--scale", 1000], "150000×110000 px is too large to hold.*--viewport"),
        (["--scale", 0], "scale"),
        (["--viewport", "9000x10"], "does not lie within"),
        (["--viewport", "big"], "WxH"),
        (["--viewport", "8x8", "--at", "1,2,3"], "--at"),
        (["--copies", 1], "copies"),
        (["--contrast", "nan"], "contrast"),
        (["--zoom", "loop.avi"], "gif"),
        (["--zoom", "loop.mp4"], "video extra"),
    ],
)
def test_bad_requests_are_refused_and_write_nothing(cli, tmp_path, monkeypatch, options, cause):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    status, _, error = cli("fractalize", "in.png", "-o", "out.png", *options)
    assert status == 1
    assert re.search(cause, error)
    assert [path.name for path in tmp_path.iterdir()] == ["in.png"]
