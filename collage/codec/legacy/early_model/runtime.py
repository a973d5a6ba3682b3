"""A version 1 model at work, on NumPy and ONNX Runtime."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from collage.codec.legacy.early_model.file import DOMAINS, EarlyArchitecture, converted
from collage.codec.legacy.early_model.iterated_filter import IteratedFilter
from collage.codec.legacy.early_model.passes import FloatPass
from collage.codec.model.architecture import Architecture
from collage.codec.model.model_file import ModelFile, Tensors, part_of
from collage.codec.model.steps import Steps
from collage.codec.runtime.model import Model
from collage.codec.runtime.workers import Workers

if TYPE_CHECKING:
    from torch import nn

_FINE_STEP_INDEX = 1200  # below this, the error of the analysis patches would show
_CORRECTION_ROUNDS = 2


def early_model(path: Path, identity: bytes, config: Mapping[str, Any], stored: Tensors) -> Model:
    """Make the model of a version 1 file.

    Args:
        path: The file, for error messages.
        identity: Its identity.
        config: The settings in its metadata.
        stored: Its tensors under their stored names, as `widened` gives them.

    Raises:
        KeyError, ValueError, CollageError: If the file is damaged.
    """
    architecture = EarlyArchitecture.from_config(config)
    file = ModelFile(identity, architecture, converted(stored), _build_network)
    file.check(path)
    return EarlyModel(file)


def _build_network(architecture: Architecture) -> "nn.Module":
    from collage.codec.legacy.early_model.network import EarlyCodecModel  # needs torch

    return EarlyCodecModel(architecture)


class EarlyModel(Model):
    """A version 1 model. It is used exactly as a `Model` is."""

    _pass_type = FloatPass

    @cached_property
    def _iterated_filter(self) -> IteratedFilter:
        return IteratedFilter(part_of(self.file.tensors, "post_filter"))

    def _analyse_fine(
        self, planes: np.ndarray, steps: Steps, workers: Workers
    ) -> tuple[np.ndarray, np.ndarray]:
        """At fine steps, what the analysis has missed is analysed again."""
        transform = self._fine.transform
        dc, ac = transform.analyse(planes, workers)
        if steps.index < _FINE_STEP_INDEX:
            for _ in range(_CORRECTION_ROUNDS):
                missed = planes - transform.synthesise(dc, ac, workers)
                missed_dc, missed_ac = transform.analyse(missed, workers)
                dc += missed_dc
                ac += missed_ac
        return dc, ac

    def _filter(
        self, planes: np.ndarray, hints: np.ndarray, steps: Steps, workers: Workers
    ) -> np.ndarray:
        return self._iterated_filter(planes, hints, steps.size, workers)

    def _zero_domain_weights(self, tensors: dict[str, np.ndarray]) -> None:
        for tensor in part_of(tensors, "post_filter.out").values():
            tensor[:DOMAINS] = 0
