"""The codec's networks together: from planes to targets, to latents, and back to planes.

Planes have shape (batch, 3, height, width), in units of their file's step. Their sides are
multiples of 32.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from collage.codec.model.architecture import (
    HINTED_COEFFICIENTS,
    MAX_HINTED_MAGNITUDE,
    Architecture,
)
from collage.codec.model.layout import COARSE, FINE, Level
from collage.codec.model.steps import Steps
from collage.codec.network.context import CodePass, ContextModel
from collage.codec.network.fixed_point import snap_
from collage.codec.network.post_filter import PostFilter
from collage.codec.network.precision import full_precision
from collage.codec.network.quantiser import Targets
from collage.codec.network.refiner import LatentRefiner
from collage.codec.network.tables import Tables
from collage.codec.network.transform import LappedTransform, Patches
from collage.support.devices import upload


class LevelSettings(NamedTuple):
    """What one level computes once for a batch, and then uses in both directions.

    Attributes:
        patches: The transform's current patches.
        cell_factors: Shape (batch, row, column, 1), each cell's step as a multiple of the file's.
        factors: Shape (batch, row, column, coefficient), the same for each coefficient.
        conditions: Shape (batch, row, column, condition), the steps as the networks see them.
    """

    patches: Patches
    cell_factors: Tensor
    factors: Tensor
    conditions: Tensor


class Settings(NamedTuple):
    """The `LevelSettings` of both levels."""

    coarse: LevelSettings
    fine: LevelSettings


class Plan(NamedTuple):
    """What the encoder wants to code, before quantisation.

    Attributes:
        base: Shape (batch, 3, height/32, width/32), whole numbers of steps.
        coarse: The targets of the coarse level.
        fine: The targets of the fine level.
    """

    base: Tensor
    coarse: Targets
    fine: Targets


class Code(NamedTuple):
    """What the decoder knows once it has read all symbols.

    Attributes:
        dc: Shape (batch, 3, height/8, width/8), the fine cells' DC values in steps.
        coarse: Shape (batch, height/32, width/32, coefficient), the coarse latents.
        fine: Shape (batch, height/8, width/8, coefficient), the fine latents.
        messages: Shape (batch, height/8, width/8, feature), the context model's last messages.
    """

    dc: Tensor
    coarse: Tensor
    fine: Tensor
    messages: Tensor


class LevelModel(nn.Module):
    """The transform, the latent refiner and the context model of one level."""

    def __init__(
        self, level: Level, architecture: Architecture, context_type: type[ContextModel]
    ) -> None:
        super().__init__()
        widths = architecture.widths(level)
        self.level = level
        self.condition_count = architecture.conditions
        self.transform = LappedTransform(level)
        self.refiner = LatentRefiner(level.count, widths.refiner, self.condition_count)
        self.context = context_type(level, widths, self.condition_count)

    def settings(self, steps: Sequence[Steps]) -> LevelSettings:
        """Prepare for a batch whose images have these steps."""
        by_place = self._batch([one.by_place(self.level) for one in steps])
        by_frequency = self._batch([one.by_frequency(self.level) for one in steps])
        conditions = self._batch([one.conditions(self.level) for one in steps])
        with full_precision(by_place):
            patches = self.transform.patches()
        return LevelSettings(
            patches=patches,
            cell_factors=by_place,
            factors=by_place * by_frequency[:, None, None],
            conditions=conditions[..., : self.condition_count],
        )

    def analyse(self, image: Tensor, settings: LevelSettings) -> tuple[Tensor, Targets]:
        """From an image to its cells' DC values, and the targets for their other coefficients."""
        with full_precision(image):
            dc, ac = self.transform.analyse(image, settings.patches.analysis)
        return dc, self.refiner(ac / settings.factors, settings.conditions)

    def code(
        self, dc: Tensor, settings: LevelSettings, code_pass: CodePass
    ) -> tuple[Tensor, Tensor]:
        """Run the context model, and return the latents and the last messages."""
        return self.context(dc, settings.cell_factors, settings.conditions, code_pass)

    def synthesise(self, dc: Tensor, latents: Tensor, settings: LevelSettings) -> Tensor:
        """From DC values and latents to the image."""
        with full_precision(dc):
            ac = latents * settings.factors
            return self.transform.synthesise(dc, ac, settings.patches.synthesis)

    def _batch(self, arrays: list[np.ndarray]) -> Tensor:
        return upload(torch.from_numpy(np.stack(arrays)), self.transform.order.device)


class CodecModel(nn.Module):
    """One model for all rates. The package's docstring has a diagram of it.

    A round trip calls `settings`, `analyse`, `code` and `synthesise`, as `loss.round_trip` does.
    """

    _context_type = ContextModel

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.fine = LevelModel(FINE, architecture, self._context_type)
        self.coarse = LevelModel(COARSE, architecture, self._context_type)
        self.tables = Tables()
        self.post_filter = self._make_post_filter(architecture)

    def _make_post_filter(self, architecture: Architecture) -> nn.Module:
        width = architecture.filter_width
        return PostFilter(width, architecture.hints, architecture.self_reference)

    def freeze(self) -> None:
        """Move to the CPU and to evaluation mode, and store the learned patches and tables."""
        self.cpu().eval()
        self.fine.transform.freeze()
        self.coarse.transform.freeze()
        self.tables.freeze()

    def settings(self, steps: Sequence[Steps]) -> Settings:
        """Prepare for a batch whose images have these steps."""
        return Settings(self.coarse.settings(steps), self.fine.settings(steps))

    def analyse(self, planes: Tensor, settings: Settings) -> Plan:
        """Transform planes and refine their coefficients. This is the encoder before rounding."""
        dc, fine = self.fine.analyse(planes, settings.fine)
        base, coarse = self.coarse.analyse(dc, settings.coarse)
        rounded_base = base.detach().round() + (base - base.detach())  # straight-through rounding
        return Plan(rounded_base, coarse, fine)

    def code(
        self, base: Tensor, settings: Settings, code_coarse: CodePass, code_fine: CodePass
    ) -> Code:
        """Run the context models of both levels, with functions that choose each pass's symbols."""
        coarse, _ = self.coarse.code(base, settings.coarse, code_coarse)
        if self.training:
            dc = self.coarse.synthesise(base, coarse, settings.coarse)
        else:
            # The DC values feed the fine context model, so they must be the same on every machine.
            exact_dc = self.coarse.synthesise(base.double(), coarse.double(), settings.coarse)
            dc = snap_(exact_dc).float()
        fine, messages = self.fine.code(dc, settings.fine, code_fine)
        return Code(dc, coarse, fine, messages)

    def synthesise(self, code: Code, settings: Settings) -> Tensor:
        """The decoded planes of a code: the sum of its patches, post-filtered."""
        magnitudes = code.fine[..., :HINTED_COEFFICIENTS].abs().clamp_max_(MAX_HINTED_MAGNITUDE)
        planes = self.fine.synthesise(code.dc, code.fine, settings.fine)
        hints = [code.messages, magnitudes, settings.fine.conditions]
        dtype = code.messages.dtype
        return self.post_filter(planes, torch.cat([hint.to(dtype) for hint in hints], 3))
