"""Log a compression model's validation scores and pictures while it trains.

This cannot change the model, so no training lists it, or the code that it uses, as a dependency.
"""

import copy
import statistics
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from collage.evaluation.details import find_detail
from collage.evaluation.rate_distortion import bpp, psnr
from collage.evaluation.sheets import sheet
from collage.support.errors import CollageError, warn
from collage.training import Run
from stages.compression.held_out import held_out_images
from stages.tracking import Tracker

if TYPE_CHECKING:
    from collage.codec.model.model_file import Architecture

MAX_VALIDATIONS = 5
MIN_STEPS_BETWEEN = 150
SHOWN_SIDE = 160

Coder = tuple[Callable[..., Any], Callable[..., Any]]  # an encoder and its decoder
# Saves a model that is being trained to a file, and returns a coder that is loaded from that file.
Export = Callable[[Any, Path], Coder]


def with_validation(run: Run, steps: int, tracker: Tracker, export: Export) -> Run:
    """Return a run that codes the validation crops to real bytes several times during training.

    Args:
        run: The training's run.
        steps: The length of the training.
        tracker: The MLflow run that gets the scores and the pictures.
        export: One of the `export_*` functions below.
    """
    images = list(held_out_images("validation"))
    if not images:
        return run
    boxes = [find_detail([image], SHOWN_SIDE).box for image in images]

    def validate(step: int, model: Any) -> None:
        try:
            with tempfile.TemporaryDirectory() as folder:
                encode, decode = export(model, Path(folder, "model.safetensors"))
                codes = [encode(image) for image in images]
                decoded = [decode(data) for data in codes]
        except CollageError as error:
            warn(f"{run.name} could not be validated after step {step}: {error}")
            return

        scores = {
            "bpp": statistics.fmean(map(bpp, codes, images)),
            "psnr": statistics.fmean(map(psnr, images, decoded)),
        }
        tracker.metrics({"validation": scores}, step)

        # The sheet has the originals in its top row, and their reconstructions below them.
        cells = []
        for row in (images, decoded):
            cells += [image.crop(box) for image, box in zip(row, boxes, strict=True)]
        tracker.picture("validation", sheet(cells, columns=len(images)), step)

    count = max(steps // MIN_STEPS_BETWEEN, 1)
    count = min(count, MAX_VALIDATIONS)
    return replace(run, validate=validate, validations=count)


def export_compressor(model: Any, file: Path) -> Coder:
    """Export the paper's compressor."""
    from collage.compressor import Compressor

    model.save(file)
    compressor = Compressor.load(file)
    return compressor.encode, compressor.decode


def export_tuned(model: Any, file: Path) -> Coder:
    """Export the tuned compressor."""
    from collage.compressor.tuned.model import TunedCompressor

    model.save(file)
    compressor = TunedCompressor.load(file)
    return compressor.encode, compressor.decode


def export_codec(architecture: "Architecture", model: Any, file: Path) -> Coder:
    """Export the codec, without its magnifier and at its default quality."""
    from collage import decode, encode
    from collage.codec.network.saving import save

    # `freeze` changes a model in place and moves it to the CPU, which would disturb the training.
    frozen = copy.deepcopy(model)
    frozen.freeze()
    save(file, replace(architecture, magnifier_width=0), frozen, magnifier=None)
    return partial(encode, model=file), partial(decode, model=file)
