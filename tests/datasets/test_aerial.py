"""Splitting and cropping aerial scenes."""

import weakref

import numpy as np
import pytest
from PIL import Image

from collage import CollageError, CollageWarning
from collage.datasets import aerial

GREY = 200


def write_scene(path, size=(100, 90), mode="RGB", colour=f"rgb({GREY}, {GREY}, {GREY})"):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.new(mode, size, colour).save(path)
    return path


def split(folder, test_size=64, test_count=10, seed=0):
    return aerial.split_scenes(folder, test_size, test_count, seed)


def test_dotas_layout_keeps_its_split_and_ignores_its_masks(tmp_path):
    train = write_scene(tmp_path / "train/images/P1.png")
    held_out = write_scene(tmp_path / "val/images/part1/P2.png")
    write_scene(tmp_path / "train/masks/P1.png")
    write_scene(tmp_path / "val/images/P3.png", size=(40, 40))
    (tmp_path / "train/images/._P1.png").write_bytes(b"resource fork")
    with pytest.warns(CollageWarning, match=r"too small for test crops.*P3\.png") as warnings:
        assert split(tmp_path) == ([train], [held_out])
    assert len(warnings) == 1


@pytest.mark.parametrize("seed", range(4))
def test_tiles_of_one_scene_stay_on_one_side_of_the_split(tmp_path, seed):
    for number in range(6):
        for tile in range(2):
            write_scene(tmp_path / f"P{number}__1__{tile}___0.png")

    train, held_out = split(tmp_path, seed=seed)

    train_scenes = {path.name[:2] for path in train}
    held_out_scenes = {path.name[:2] for path in held_out}
    assert len(train_scenes) == 4
    assert len(held_out_scenes) == 2
    assert train_scenes.isdisjoint(held_out_scenes)


def test_equal_names_across_the_split_are_one_scene_only_in_dota(tmp_path):
    unrelated = write_scene(tmp_path / "train/images/1.png")
    write_scene(tmp_path / "val/images/1.png")
    write_scene(tmp_path / "train/images/P0007__1__0___0.png")
    write_scene(tmp_path / "val/images/P0007.png")
    with pytest.warns(CollageWarning, match=r"held-out scene: train/images/P0007__1"):
        train, _ = split(tmp_path)
    assert train == [unrelated]


def test_errors_say_what_data_is_lacking(tmp_path):
    with pytest.raises(CollageError, match="no images"):
        split(tmp_path)
    write_scene(tmp_path / "only.png")
    with pytest.raises(CollageError, match=r"two scenes.*only\.png"):
        split(tmp_path)
    with pytest.raises(CollageError, match=r"aerial\.test_size.*only\.png \(100×90"):
        split(tmp_path, test_size=640)


def test_all_kinds_of_image_are_found_and_other_files_are_skipped(tmp_path):
    images = ["A b.PNG", "b.JpEg", "c.gif", "d.TIF", "e.bmp", "снимок 航空.webp"]
    hidden = [".DS_Store", "._A b.PNG", ".cache/x.png"]
    others = ["A b.txt", "labelTxt/A b.txt", "Thumbs.db", "f.png/notes"]
    for name in images:
        write_scene(tmp_path / name)
    for name in hidden + others:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("not an image")

    with pytest.warns(CollageWarning, match=r"known image format: f\.png/notes$"):
        train, held_out = split(tmp_path, test_count=1)

    assert sorted(path.name for path in train + held_out) == images


def test_all_unreadable_scenes_are_named_at_once(tmp_path):
    write_scene(tmp_path / "good.png")
    (tmp_path / "empty.png").touch()
    (tmp_path / "gone.jpg").symlink_to("nowhere")
    with pytest.raises(CollageError, match=r"empty\.png.*gone\.jpg"):
        split(tmp_path)


def test_a_scene_too_small_to_train_on_is_named(tmp_path):
    files = [write_scene(tmp_path / "big.png"), write_scene(tmp_path / "thumb.png", (30, 20))]
    with pytest.warns(CollageWarning, match=r"thumb\.png \(30×20"):
        aerial.training_crops(files, count=2, side=40, seed=0)


def test_no_fill_enters_a_crop_of_any_kind_of_file(tmp_path):
    files = [
        write_scene(tmp_path / "grey.png", mode="L"),
        write_scene(tmp_path / "four.png", (63, 70), "RGBA", (GREY, GREY, GREY, 0)),
        write_scene(tmp_path / "tight.png", (40, 41)),
    ]
    with pytest.warns(CollageWarning, match=r"four\.png: its alpha band is ignored"):
        crops = aerial.training_crops(files, count=300, side=40, seed=0)
    assert crops.shape == (300, 40, 40, 3)
    assert np.unique(crops).tolist() == [GREY]


@pytest.fixture
def ramp(tmp_path):
    """A scene that brightens by two levels with each pixel to the right."""
    row = np.arange(0, 240, 2, dtype=np.uint8)
    Image.fromarray(np.tile(row, (120, 1))).save(tmp_path / "ramp.png")
    return tmp_path / "ramp.png"


def test_the_seed_decides_the_crops(ramp):
    def crops(seed):
        return aerial.training_crops([ramp], count=80, side=40, seed=seed)

    assert np.array_equal(crops(0), crops(0))
    assert not np.array_equal(crops(0), crops(1))


def test_crops_are_rotated_to_all_angles_without_scaling(ramp):
    crops = aerial.training_crops([ramp], count=80, side=40, seed=0)
    red = crops[..., 0].astype(float)
    slope_down = np.diff(red, axis=1).mean((1, 2))
    slope_across = np.diff(red, axis=2).mean((1, 2))

    np.testing.assert_allclose(np.hypot(slope_down, slope_across), 2, atol=0.05)
    crops_by_octant, _ = np.histogram(np.arctan2(slope_down, slope_across), 8, (-np.pi, np.pi))
    assert crops_by_octant.min() > 0


def test_one_scene_is_in_memory_at_a_time(ramp, monkeypatch):
    files = [ramp] * 3
    read_scene = aerial.read_scene
    references = []

    def read_and_watch(path):
        assert all(reference() is None for reference in references)
        scene = read_scene(path)
        references.append(weakref.ref(scene))
        return scene

    monkeypatch.setattr(aerial, "read_scene", read_and_watch)
    aerial.training_crops(files, count=30, side=40, seed=0)
    list(aerial.held_out_crops(files, count=5, side=40, placement="rotated", seed=0))
    assert len(references) == 6


def test_a_central_crop_is_the_middle_of_its_scene(tmp_path, photo):
    file = tmp_path / "a.png"
    photo.save(file)
    [(_, crop)] = aerial.held_out_crops([file], count=1, side=50, placement="centre", seed=0)
    assert np.array_equal(crop, np.asarray(photo)[30:80, 50:100])


def test_linked_folders_and_images_outside_the_split_are_named(tmp_path):
    scenes = tmp_path / "scenes"
    for name in ("disk/val/images/b", "disk/more/c", "scenes/train/a", "scenes/test/d", "scenes/e"):
        write_scene(tmp_path / f"{name}.png")
    (scenes / "val").symlink_to(tmp_path / "disk/val")
    (scenes / "train/more").symlink_to(tmp_path / "disk/more")

    with pytest.warns(CollageWarning) as warnings:
        _, held_out = split(scenes)

    assert held_out == [scenes / "val/images/b.png"]
    links, outside = (str(warning.message) for warning in warnings)
    assert links.endswith("links to folders: train/more")
    assert outside.endswith("outside the split: e.png; test")
    assert aerial.linked_folders(scenes) == [scenes / "val"]


def test_a_blank_crop_is_left_out_with_a_warning(tmp_path, ramp):
    border = write_scene(tmp_path / "border.png", colour="black")
    with pytest.warns(CollageWarning, match=r"border\.png: a crop is left out"):
        crops = list(aerial.held_out_crops([ramp, border], 2, 40, "random", seed=0))
    assert [path for path, _ in crops] == [ramp]

    with pytest.warns(CollageWarning), pytest.raises(CollageError, match=r"blank: border\.png"):
        list(aerial.held_out_crops([border], 1, 40, "centre", seed=0))


def test_a_crop_from_a_black_border_is_cut_again(tmp_path, photo):
    scene = Image.new("RGB", (3 * photo.width, photo.height))
    scene.paste(photo)
    scene.save(tmp_path / "a.png")
    with pytest.warns(CollageWarning, match="has one colour"):
        crops = list(aerial.held_out_crops([tmp_path / "a.png"], 20, 100, "random", seed=0))
    assert len(crops) == 20
    assert all(np.asarray(crop).any() for _, crop in crops)


def test_held_out_scenes_without_a_crop_are_named(tmp_path, photo):
    files = [tmp_path / "a.png", tmp_path / "b.png"]
    for file in files:
        photo.save(file)
    with pytest.warns(CollageWarning, match="too few") as warnings:
        [(used, _)] = aerial.held_out_crops(files, 1, 40, "random", seed=0)
    (unused,) = set(files) - {used}
    assert str(warnings[0].message).endswith(unused.name)


def test_withheld_scenes_are_whole_large_enough_and_never_the_largest(tmp_path):
    largest = write_scene(tmp_path / "P0.png", (200, 200))
    small = write_scene(tmp_path / "P1.png", (30, 30))
    tiles = [write_scene(tmp_path / f"P2__1__{tile}___0.png") for tile in range(2)]
    files = [largest, small, *tiles]
    assert aerial.withhold_scenes(files, 3, min_side=64, seed=0) == ([largest, small], tiles)
