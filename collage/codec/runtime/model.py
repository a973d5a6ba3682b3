"""A model at work: planes to targets, symbols to latents, and latents to planes.

Planes are float32 (3, height, width) in units of the file's step, with sides that are multiples of 32.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from collage.codec.format.base import MAX_BASE
from collage.codec.format.entropy import Coders
from collage.codec.model.layout import COARSE, FINE, MESSAGE, STRONGEST, Level
from collage.codec.model.model_file import FIRST_DOMAINS, ModelFile, part_of
from collage.codec.model.steps import Steps
from collage.codec.runtime.context import CodeBand, ContextModel, snapped
from collage.codec.runtime.iterated_filter import IteratedFilter
from collage.codec.runtime.post_filter import PostFilter
from collage.codec.runtime.refiner import LatentRefiner, Targets
from collage.codec.runtime.transform import Transform
from collage.codec.runtime.workers import Workers

BASE_ONLY = -1  # as a number of groups: not even the coarse level
FINE_STEP_INDEX = 1200  # below it, the error of version 1's analysis filters would show


class Plan(NamedTuple):
    """The hypernetwork's output. base: (3, height/32, width/32), whole numbers of steps."""

    base: np.ndarray
    coarse: Targets
    fine: Targets


class Code(NamedTuple):
    """What the decoder knows once the symbols are read. dc: (3, height/8, width/8). The rest: (row, column, ·)."""

    dc: np.ndarray
    coarse: np.ndarray
    fine: np.ndarray
    messages: np.ndarray


class _LevelModel:
    """Each part is built when it is first needed: a decoder has no use for the refiner."""

    def __init__(self, level: Level, file: ModelFile) -> None:
        self.level, self._tensors = level, part_of(file.tensors, level.name)
        self._architecture = file.architecture
        self.transform = Transform(level, part_of(self._tensors, "transform"))

    @cached_property
    def _refiner(self) -> LatentRefiner:
        return LatentRefiner(part_of(self._tensors, "refiner"))

    @cached_property
    def _context(self) -> ContextModel:
        return ContextModel(
            self.level, part_of(self._tensors, "context"), self._architecture.version > 1
        )

    def conditions(self, steps: Steps) -> np.ndarray:
        return steps.conditions(self.level)[..., : self._architecture.conditions]

    def refine(self, ac: np.ndarray, steps: Steps, workers: Workers) -> Targets:
        return self._refiner(
            ac if steps.is_flat else ac / self._factors(steps), self.conditions(steps), workers
        )

    def code(
        self,
        dc: np.ndarray,
        steps: Steps,
        code: CodeBand,
        workers: Workers,
        banded: bool,
        groups: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._context(
            dc, steps.by_place(self.level), self.conditions(steps), code, workers, banded, groups
        )

    def synthesise(
        self,
        dc: np.ndarray,
        latents: np.ndarray,
        steps: Steps,
        workers: Workers,
        reduction: int,
        exact: bool,
    ) -> np.ndarray:
        if not steps.is_flat:
            latents = latents * self._factors(steps)[..., : latents.shape[2]].astype(
                float if exact else np.float32
            )
        return self.transform.synthesise(dc, latents, workers, reduction, exact)

    def _factors(self, steps: Steps) -> np.ndarray:
        return steps.by_place(self.level) * steps.by_frequency(self.level)


class Model:
    def __init__(self, file: ModelFile) -> None:
        self.file, self.identity, self.coders = (
            file,
            file.identity,
            Coders(file.tensors["tables.counts"]),
        )
        self._coarse, self._fine = _LevelModel(COARSE, file), _LevelModel(FINE, file)

    @cached_property
    def _post_filter(self) -> PostFilter | IteratedFilter:
        kind = IteratedFilter if self.file.architecture.version == 1 else PostFilter
        return kind(part_of(self.file.tensors, "post_filter"))

    @cached_property
    def dc_gains(self) -> np.ndarray:
        """(3, 1, 1): from a DC value to the pixels of a flat picture."""
        return (
            self.file.tensors["fine.transform.synthesis"][:, 0].sum(1)[:, None, None] / FINE.size**2
        )

    @cached_property
    def magnifier(self) -> PostFilter | None:
        return PostFilter(tensors) if (tensors := part_of(self.file.tensors, "magnifier")) else None

    def without_self_reference(self) -> "Model":
        """The same model with the collage's weights set to zero, to measure what they are worth."""
        is_early = self.file.architecture.version == 1
        layer = "post_filter.out." if is_early else "post_filter.weights."
        tensors = dict(self.file.tensors)
        for name in tensors:
            if name.startswith(layer):
                tensors[name] = tensors[name].copy()
                tensors[name][:FIRST_DOMAINS] = 0
        return Model(replace(self.file, tensors=tensors))

    def analyse(self, planes: np.ndarray, steps: Steps, workers: Workers) -> Plan:
        """The hypernetwork: one pass from the image to what its code should be."""
        transform = self._fine.transform
        dc, fine = transform.analyse(planes, workers)
        # Version 1's filters invert its patches only nearly, so what they missed is analysed again.
        for _ in range(2 * (self.file.architecture.version == 1 and steps.index < FINE_STEP_INDEX)):
            missed = transform.analyse(planes - transform.synthesise(dc, fine, workers), workers)
            dc, fine = dc + missed[0], fine + missed[1]
        base, coarse = self._coarse.transform.analyse(dc, workers)
        targets = (
            self._coarse.refine(coarse, steps, workers),
            self._fine.refine(fine, steps, workers),
        )
        return Plan(np.rint(base).clip(-MAX_BASE, MAX_BASE).astype(np.int32), *targets)

    def code(
        self,
        base: np.ndarray,
        steps: Steps,
        code_coarse: CodeBand,
        code_fine: CodeBand,
        workers: Workers,
        banded: bool = True,
        groups: int | None = None,
    ) -> Code:
        """Walk the coarse level, and the fine one as far as `groups` says."""
        base = base.astype(np.float32)
        coarse = np.zeros((*base.shape[1:], 0), np.float32)
        if groups != BASE_ONLY:
            coarse, _ = self._coarse.code(base, steps, code_coarse, workers, banded)
        dc = snapped(self._coarse.synthesise(base, coarse, steps, workers, 1, exact=True))
        if groups in (0, BASE_ONLY):
            return Code(
                dc,
                coarse,
                *(np.zeros((*dc.shape[1:], count), np.float32) for count in (0, MESSAGE)),
            )
        return Code(dc, coarse, *self._fine.code(dc, steps, code_fine, workers, banded, groups))

    def unfiltered(
        self, code: Code, steps: Steps, workers: Workers, reduction: int = 1, exact: bool = False
    ) -> np.ndarray:
        """The sum of the patches, as `Transform.synthesise` gives it."""
        return self._fine.synthesise(code.dc, code.fine, steps, workers, reduction, exact)

    def synthesise(self, code: Code, steps: Steps, workers: Workers) -> np.ndarray:
        """The fixed point of the collage that a code stands for."""
        planes, sizes = (
            self.unfiltered(code, steps, workers),
            np.minimum(np.abs(code.fine[..., :STRONGEST]), 2),
        )
        hints = np.concatenate([code.messages, sizes, self._fine.conditions(steps)], 2)
        if isinstance(self._post_filter, IteratedFilter):
            return self._post_filter(planes, hints, workers, steps.size)
        return self._post_filter(planes, hints, workers)
