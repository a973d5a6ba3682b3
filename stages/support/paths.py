"""Where stages read and write, relative to the working directory. dvc.yaml has the same paths."""

import os
from pathlib import Path

# Written by the `start` stage.
PROCESSES = Path("data/processes.json")
SETTINGS = Path("data/settings")

# The compression study.
AERIAL_SAMPLE = Path("data/samples/aerial")
TRAIN_CROPS = Path("data/crops/train.npy")
TEST_CROPS = Path("data/crops/test")
VALIDATION_CROPS = Path("data/crops/validation")
TRAIN_SCENES = Path("data/crops/train_scenes.json")
CROPS_ABOUT = Path("data/crops/about.json")
CODEC_PATCHES = Path("data/crops/codec.npz")
MODELS = Path("data/models")
CODED = Path("data/coded")
RESULTS = Path("data/results")

# The generative study.
MNIST_SAMPLE = Path("data/samples/mnist")
MNIST_DOWNLOAD = Path("data/samples/mnist_full")
DIGITS = Path("data/digits")
DIGITS_ABOUT = DIGITS / "about.json"
LIKELIHOOD = DIGITS / "likelihood.json"
VAES = Path("data/vaes")
VAE_SCORES = Path("data/vae_scores")

# The art study.
PHOTO_LINKS = Path("data/links")

# Shared by the studies.
TRIAL_MODELS = Path("data/trials")
REPORTS = Path("reports")
TRIALS = REPORTS / "trials"
# Each scoring stage's own metrics and plots.
METRICS = REPORTS / "metrics"
CURVES = REPORTS / "curves"
PICTURES = Path("data/pictures")

# Not tracked by DVC.
CHECKPOINTS = Path("data/checkpoints")
LOGS = Path("data/logs")
TIMINGS = Path("data/timings")
STUDY_FOLDERS = Path("data/studies")


def real_project() -> Path:
    """Return the absolute path of the real project.

    It is not the working directory under `python -m stages.study` or `dvc exp run --temp`, which
    both run stages in a copy.
    """
    # `stages.study` sets COLLAGE_HOME. DVC sets DVC_ROOT, to the real project even under --temp.
    folder = os.environ.get("COLLAGE_HOME") or os.environ.get("DVC_ROOT") or "."
    return Path(folder).resolve()


def model_file(name: str) -> Path:
    """Return the file of a compression model, such as "collage_low" or "codec"."""
    return MODELS / f"{name}.safetensors"


def params_of(model: Path) -> Path:
    """Return the JSON file with the params with which a model file was trained."""
    return model.with_suffix(".json")


def vae_name(model: str, beta: float | str) -> str:
    """Return the name of a VAE that is trained at the KL weight `beta`.

    Pass `beta` as it is written in params.yaml (1 and 1.0 differ), because dvc.yaml builds the
    same name from that text.
    """
    return f"{model}_beta_{beta}"


def vae_file(name: str) -> Path:
    """Return the file of the VAE with this `vae_name`."""
    return VAES / f"{name}.safetensors"


def trial_model(trial: str, arm: str, number: int) -> Path:
    """Return the file of one model in a trial.

    Args:
        trial: The name of the comparison.
        arm: The name of the variant that the model belongs to.
        number: Which of the seeds it was trained with, counting from 0.
    """
    return TRIAL_MODELS / trial / arm / f"{number}.safetensors"


def trial_models(trial: str) -> dict[str, dict[int, Path]]:
    """Return the existing model files of a trial as {arm: {seed number: file}}, both sorted."""
    models = {}
    for arm in sorted((TRIAL_MODELS / trial).glob("[!.]*")):
        files = {int(file.stem): file for file in arm.glob("[0-9]*.safetensors")}
        models[arm.name] = dict(sorted(files.items()))
    return models


def photo(key: str) -> Path:
    """Return the file in which the `photos` stage saves a param's image.

    Args:
        key: The dotted key of the param, such as "gallery.photo".
    """
    return Path(f"data/photos/{key}.png")
