"""A model at work: from planes to targets, from symbols to latents, and from latents to planes.

Planes are float32 (3, height, width) in units of the file's step. Their sides are multiples of 32.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from collage.codec.format.base import MAX_BASE
from collage.codec.format.entropy import Coders
from collage.codec.model.architecture import HINTED_COEFFICIENTS, MAX_HINTED_MAGNITUDE, MESSAGE
from collage.codec.model.fixed_point import snap_to_grid
from collage.codec.model.layout import COARSE, FINE, Level
from collage.codec.model.model_file import COUNTS, ModelFile, part_of
from collage.codec.model.steps import Steps
from collage.codec.runtime.context import CodeStripe, ContextModel, Known
from collage.codec.runtime.passes import BytePass, PassLayers
from collage.codec.runtime.post_filter import PostFilter
from collage.codec.runtime.refiner import LatentRefiner, Targets
from collage.codec.runtime.transform import Transform
from collage.codec.runtime.workers import Workers

BASE_ONLY = -1  # as a number of fine groups to code: none, and not the coarse level either


class Plan(NamedTuple):
    """What the encoder wants to code, before quantisation.

    Attributes:
        base: int32 (3, height/32, width/32), in steps.
        coarse: The targets of the coarse level.
        fine: The targets of the fine level.
    """

    base: np.ndarray
    coarse: Targets
    fine: Targets


class Code(NamedTuple):
    """What the decoder knows once it has read the symbols. All arrays are float32.

    Attributes:
        dc: Shape (3, height/8, width/8), the fine cells' DC values in steps.
        coarse: Shape (height/32, width/32, coefficient), the coarse latents.
        fine: Shape (height/8, width/8, coefficient), the fine latents as far as they were read.
        messages: Shape (height/8, width/8, feature), the context model's last messages.
    """

    dc: np.ndarray
    coarse: np.ndarray
    fine: np.ndarray
    messages: np.ndarray


class _LevelModel:
    """The parts of one level. The networks are built on first use: a decoder needs no refiner."""

    def __init__(self, level: Level, file: ModelFile, pass_type: type[PassLayers]) -> None:
        self._level = level
        self._tensors = part_of(file.tensors, level.name)
        self._condition_count = file.architecture.conditions
        self._pass_type = pass_type
        self.transform = Transform(level, part_of(self._tensors, "transform"))

    @cached_property
    def _refiner(self) -> LatentRefiner:
        return LatentRefiner(part_of(self._tensors, "refiner"))

    @cached_property
    def _context(self) -> ContextModel:
        return ContextModel(self._level, part_of(self._tensors, "context"), self._pass_type)

    def conditions(self, steps: Steps) -> np.ndarray:
        return steps.conditions(self._level)[..., : self._condition_count]

    def refine(self, ac: np.ndarray, steps: Steps, workers: Workers) -> Targets:
        if not steps.is_flat:
            ac = ac / self._step_factors(steps)
        return self._refiner(ac, self.conditions(steps), workers)

    def code(
        self,
        dcs: Sequence[np.ndarray],
        steps: Sequence[Steps],
        code_stripe: CodeStripe,
        workers: Workers,
        striped: bool,
        groups: int | None = None,
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        sections = [
            Known(dc, own.by_place(self._level), self.conditions(own))
            for dc, own in zip(dcs, steps, strict=True)
        ]
        return self._context(sections, code_stripe, workers, striped, groups)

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
            factors = self._step_factors(steps)[..., : latents.shape[2]]
            latents = latents * factors.astype(np.float64 if exact else np.float32)
        return self.transform.synthesise(dc, latents, workers, reduction, exact)

    def _step_factors(self, steps: Steps) -> np.ndarray:
        """(row, column, coefficient): each coefficient's step, as a multiple of the file's."""
        return steps.by_place(self._level) * steps.by_frequency(self._level)


class Model:
    """A codec model that is ready to encode and decode. Any number of threads may share it.

    The encoder calls `analyse` and then `code`. The decoder calls `code` and then `synthesise`.

    Attributes:
        file: The content of the model's file.
        identity: The bytes by which a .clg file names the model.
        coders: Its probability tables.
    """

    _pass_type: type[PassLayers] = BytePass

    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self.identity = file.identity
        self.coders = Coders(file.tensors[COUNTS])
        self._coarse = _LevelModel(COARSE, file, self._pass_type)
        self._fine = _LevelModel(FINE, file, self._pass_type)

    @cached_property
    def dc_gains(self) -> np.ndarray:
        """Shape (3, 1, 1): the factors from a DC value to the pixels of a flat picture."""
        dc_patches = self.file.tensors["fine.transform.synthesis"][:, 0]
        return dc_patches.sum(1)[:, None, None] / FINE.size**2

    @cached_property
    def magnifier(self) -> PostFilter | None:
        """The network that adds detail to enlarged planes, if the model has one."""
        tensors = part_of(self.file.tensors, "magnifier")
        return PostFilter(tensors) if tensors else None

    @cached_property
    def _post_filter(self) -> PostFilter:
        return PostFilter(part_of(self.file.tensors, "post_filter"))

    def analyse(self, planes: np.ndarray, steps: Steps, workers: Workers) -> Plan:
        """Transform planes, and refine their coefficients into the targets for the quantiser.

        This plays the part of the paper's hypernetwork: it finds the code in one forward pass.
        """
        dc, fine = self._analyse_fine(planes, steps, workers)
        base, coarse = self._coarse.transform.analyse(dc, workers)
        return Plan(
            base=np.rint(base).clip(-MAX_BASE, MAX_BASE).astype(np.int32),
            coarse=self._coarse.refine(coarse, steps, workers),
            fine=self._fine.refine(fine, steps, workers),
        )

    def code(
        self,
        bases: Sequence[np.ndarray],
        steps: Sequence[Steps],
        code_coarse: CodeStripe,
        code_fine: CodeStripe,
        workers: Workers,
        striped: bool = True,
        groups: int | None = None,
    ) -> list[Code]:
        """Run the context models of both levels. The encoder and the decoder both do this.

        Args:
            bases: Integers (3, height/32, width/32), for one section or for several small ones.
            steps: The quantiser's steps for each.
            code_coarse: Writes or reads the symbols of each stripe of the coarse level.
            code_fine: The same for the fine level.
            workers: The threads to use.
            striped: Whether passes are cut into stripes.
            groups: How many groups of the fine level to code: a number, None for all, or
                BASE_ONLY to skip the coarse level too.
        """
        bases = [base.astype(np.float32) for base in bases]
        if groups == BASE_ONLY:
            coarse = [_zeros_for_cells(base, features=0) for base in bases]
        else:
            results = self._coarse.code(bases, steps, code_coarse, workers, striped)
            coarse = [latents for latents, _ in results]

        # The DC values feed the fine context model, so they must be the same on every machine.
        dcs = [
            snap_to_grid(self._coarse.synthesise(*section, workers, reduction=1, exact=True))
            for section in zip(bases, coarse, steps, strict=True)
        ]

        if groups in (0, BASE_ONLY):
            fine = [(_zeros_for_cells(dc, 0), _zeros_for_cells(dc, MESSAGE)) for dc in dcs]
        else:
            fine = self._fine.code(dcs, steps, code_fine, workers, striped, groups)
        return [
            Code(dc, coarse_latents, fine_latents, messages)
            for dc, coarse_latents, (fine_latents, messages) in zip(dcs, coarse, fine, strict=True)
        ]

    def unfiltered(
        self, code: Code, steps: Steps, workers: Workers, reduction: int = 1, exact: bool = False
    ) -> np.ndarray:
        """The planes before the post-filter. See `Transform.synthesise` for the options."""
        return self._fine.synthesise(code.dc, code.fine, steps, workers, reduction, exact)

    def synthesise(self, code: Code, steps: Steps, workers: Workers) -> np.ndarray:
        """The decoded planes of a complete code: the sum of its patches, post-filtered."""
        planes = self.unfiltered(code, steps, workers)
        magnitudes = np.minimum(np.abs(code.fine[..., :HINTED_COEFFICIENTS]), MAX_HINTED_MAGNITUDE)
        hints = np.concatenate([code.messages, magnitudes, self._fine.conditions(steps)], axis=2)
        return self._filter(planes, hints, steps, workers)

    def without_self_reference(self) -> Self:
        """The same model with the collage's weights set to zero, to measure what they are worth."""
        tensors = {name: tensor.copy() for name, tensor in self.file.tensors.items()}
        self._zero_domain_weights(tensors)
        return type(self)(replace(self.file, tensors=tensors))

    # The models of earlier releases override the three methods below.

    def _analyse_fine(
        self, planes: np.ndarray, steps: Steps, workers: Workers
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._fine.transform.analyse(planes, workers)

    def _filter(
        self, planes: np.ndarray, hints: np.ndarray, steps: Steps, workers: Workers
    ) -> np.ndarray:
        return self._post_filter(planes, hints, workers)

    def _zero_domain_weights(self, tensors: dict[str, np.ndarray]) -> None:
        for tensor in part_of(tensors, "post_filter.weights").values():
            tensor[:] = 0


def _zeros_for_cells(dc: np.ndarray, features: int) -> np.ndarray:
    _, rows, columns = dc.shape
    return np.zeros((rows, columns, features), np.float32)
