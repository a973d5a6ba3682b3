"""Where stages read and write, relative to the working directory. dvc.yaml names the same places."""

import os
from pathlib import Path

AERIAL_SAMPLE = Path("data/samples/aerial")
MNIST_SAMPLE = Path("data/samples/mnist")
MNIST_DOWNLOAD = Path("data/samples/mnist_full")
TRAIN_CROPS = Path("data/crops/train.npy")
TEST_CROPS = Path("data/crops/test")
TRAIN_SCENES = Path("data/crops/train_scenes.json")
CROPS_ABOUT = Path("data/crops/about.json")
CODEC_PATCHES = Path("data/crops/codec.npz")
DIGITS = Path("data/digits")
DIGITS_ABOUT = DIGITS / "about.json"
PHOTO_LINKS = Path("data/links")
MODELS = Path("data/models")
TIMINGS = Path("data/timings")
RESULTS = Path("data/results")
VAES = Path("data/vaes")
VAE_SCORES = Path("data/vae_scores")
CHECKPOINTS = Path("data/checkpoints")
LOGS = Path("data/logs")
PROCESSES = Path("data/processes.json")
SETTINGS = Path("data/settings")
TRIAL_MODELS = Path("data/trials")
REPORTS = Path("reports")
TRIALS = REPORTS / "trials"


def home() -> Path:
    """The real project, also when a stage runs in a study's folder or in `dvc exp run --temp`'s copy."""
    return Path(os.environ.get("COLLAGE_HOME") or os.environ.get("DVC_ROOT") or ".").resolve()


def model_file(name: str) -> Path:
    return MODELS / f"{name}.safetensors"


def vae_file(name: str) -> Path:
    return VAES / f"{name}.safetensors"


def trial_model(trial: str, arm: str, number: int) -> Path:
    """number: of its seed, counted from the `seed` of params.yaml."""
    return TRIAL_MODELS / trial / arm / f"{number}.safetensors"


def trial_models(trial: str) -> dict[str, list[Path]]:
    """Those that exist, by arm, in the order of their seeds."""
    arms = sorted(folder for folder in (TRIAL_MODELS / trial).glob("[!.]*"))
    return {
        arm.name: sorted(arm.glob("[0-9]*.safetensors"), key=lambda file: int(file.stem))
        for arm in arms
    }


def params_of(model: Path) -> Path:
    """The params with which a model was trained."""
    return model.with_suffix(".json")


def photo(key: str) -> Path:
    return Path(f"data/photos/{key}.png")


def training_time(name: str) -> Path:
    return TIMINGS / f"{name}.json"


def vae_name(model: str, beta: float | str) -> str:
    """`beta` is spelt as in params.yaml, since dvc.yaml builds the same name from it."""
    return f"{model}_beta_{beta}"
