"""Reading, splitting and binarizing MNIST."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import torch

from collage import CollageError
from collage.datasets import mnist
from tests.helpers.digits import fake_digits, write_idx

LABELS_MAGIC = b"\0\0\x08\x01"
DAMAGE = {
    "truncated": lambda data: data[:-20],
    "empty": lambda data: b"",
    "labels": lambda data: LABELS_MAGIC + data[4:],
}


def test_idx_files_are_read_with_or_without_gzip(tmp_path):
    write_idx(tmp_path / "train-images-idx3-ubyte.gz", fake_digits(5))
    write_idx(tmp_path / "t10k-images.idx3-ubyte", fake_digits(3, seed=1))
    train, test = mnist.read_folder(tmp_path)
    assert np.array_equal(train, fake_digits(5))
    assert np.array_equal(test, fake_digits(3, seed=1))


def test_torchvision_downloads_to_where_the_files_are_read(tmp_path, monkeypatch):
    def fake_download(url, download_root, filename, md5):
        path = Path(download_root, filename.removesuffix(".gz"))
        if "images" in filename:
            write_idx(path, fake_digits(4))
        else:
            path.write_bytes(LABELS_MAGIC + (4).to_bytes(4) + bytes(4))

    monkeypatch.setattr("torchvision.datasets.mnist.download_and_extract_archive", fake_download)
    mnist.download(tmp_path)
    assert np.array_equal(mnist.read_folder(tmp_path).test, fake_digits(4))


@pytest.mark.parametrize("name", ["digits", "digits.gz"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_idx_file_is_named(tmp_path, name, damage):
    file = tmp_path / name
    write_idx(file, fake_digits(3))
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    with pytest.raises(CollageError, match=name):
        mnist.read_idx(file)


def test_the_sorted_sample_is_shuffled_before_it_is_split(tmp_path):
    # Every pixel of a digit holds the number of its row.
    table = "\n".join(",".join([str(number)] * 785) for number in range(100))
    (tmp_path / "sample.gz").write_bytes(gzip.compress(table.encode()))

    split = mnist.split_sample(tmp_path / "sample.gz", test_share=0.2, seed=0)

    train_rows = split.train[:, 0, 0].tolist()
    test_rows = split.test[:, 0, 0].tolist()
    assert len(test_rows) == 20
    assert sorted(train_rows + test_rows) == list(range(100))
    assert min(test_rows) < 30
    assert max(test_rows) > 70


def test_binarizing_draws_afresh_with_the_grey_level_as_probability():
    digits = torch.tensor([0, 51, 255], dtype=torch.uint8).view(3, 1, 1).expand(3, 200, 200)
    share_of_ones = mnist.binarize(digits).mean((1, 2, 3))
    assert share_of_ones.tolist() == pytest.approx([0, 0.2, 1], abs=0.01)
    assert not torch.equal(mnist.binarize(digits), mnist.binarize(digits))
