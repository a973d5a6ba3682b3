import os

import pytest
import skimage.data
import torch
from hypothesis import settings
from PIL import Image

from collage.cli import main

# The tests run in two processes, and start more.
os.environ.setdefault("OMP_NUM_THREADS", "1")
torch.set_num_threads(1)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files first, so that both processes end at about the same time."""
    items.sort(key=lambda item: item.path.stem not in ("test_pipeline", "test_long_runs"))


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def no_bars(monkeypatch):
    """Or what a command prints would depend on how busy the machine is."""
    monkeypatch.setattr("collage.support.progress.DELAY", 1e9)


@pytest.fixture(scope="session")
def photo():
    """A face, 150 px wide and 110 high."""
    return Image.fromarray(skimage.data.astronaut()[60:170, 150:300])


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run `collage ...` in a scratch folder; gives the exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["collage", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        code = stopped.value.code
        return (1, out, err + code) if isinstance(code, str) else (code, out, err)

    return run
