"""The codec's networks together: planes to targets, targets to latents, and latents to planes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from collage.codec.model.layout import COARSE, FINE, STRONGEST, Level
from collage.codec.model.model_file import Architecture
from collage.codec.model.steps import Steps
from collage.codec.network.context import CodePass, ContextModel
from collage.codec.network.exact import snap
from collage.codec.network.iterated_filter import IteratedFilter
from collage.codec.network.post_filter import PostFilter, full_precision
from collage.codec.network.quantiser import Targets
from collage.codec.network.refiner import LatentRefiner
from collage.codec.network.tables import Tables
from collage.codec.network.transform import LappedTransform, Patches
from collage.support.devices import upload


class Setting(NamedTuple):
    """What one level needs for one batch. Tensors are (batch, row, column, ·), or broadcast to it."""

    patches: Patches
    by_place: Tensor
    factors: Tensor
    conditions: Tensor


class Settings(NamedTuple):
    coarse: Setting
    fine: Setting


class Plan(NamedTuple):
    """The hypernetwork's output. base: (batch, 3, height/32, width/32), whole numbers of steps."""

    base: Tensor
    coarse: Targets
    fine: Targets


class Code(NamedTuple):
    """What the decoder knows once all symbols are read.

    dc: (batch, 3, height/8, width/8), in steps. coarse and fine, the latents, and messages: (batch, row, column, ·).
    """

    dc: Tensor
    coarse: Tensor
    fine: Tensor
    messages: Tensor


class LevelModel(nn.Module):
    def __init__(self, level: Level, architecture: Architecture) -> None:
        super().__init__()
        self.level, self.conditions = level, architecture.conditions
        context_width, message, refiner_width = architecture.widths(level)
        self.transform = LappedTransform(level)
        self.refiner = LatentRefiner(level.count, refiner_width, self.conditions)
        self.context = ContextModel(
            level, context_width, message, self.conditions, architecture.version > 1
        )

    def setting(self, steps: Sequence[Steps]) -> Setting:
        device = self.transform.order.device
        by_place, by_frequency, conditions = (
            upload(torch.from_numpy(np.stack([part(one, self.level) for one in steps])), device)
            for part in (Steps.by_place, Steps.by_frequency, Steps.conditions)
        )
        with full_precision(by_place):
            patches = self.transform.patches()
        return Setting(
            patches,
            by_place,
            by_place * by_frequency[:, None, None],
            conditions[..., : self.conditions],
        )

    def analyse(self, image: Tensor, setting: Setting) -> tuple[Tensor, Targets]:
        with full_precision(image):
            dc, ac = self.transform.analyse(image, setting.patches.analysis)
        return dc, self.refiner(ac / setting.factors, setting.conditions)

    def synthesise(self, dc: Tensor, latents: Tensor, setting: Setting) -> Tensor:
        with full_precision(dc):
            return self.transform.synthesise(
                dc, latents * setting.factors, setting.patches.synthesis
            )


class CodecModel(nn.Module):
    """One model for all rates. Images are colour planes (batch, 3, height, width), in units of their step."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.fine, self.coarse = LevelModel(FINE, architecture), LevelModel(COARSE, architecture)
        self.tables = Tables()
        sizes = architecture.filter_width, architecture.hints
        first = architecture.version == 1
        self.post_filter = (
            IteratedFilter(*sizes) if first else PostFilter(*sizes, architecture.self_reference)
        )

    def freeze(self) -> None:
        """Store what has been learned of the patches and the tables, in the form that evaluation mode uses."""
        self.cpu().eval()
        for part in (self.fine.transform, self.coarse.transform, self.tables):
            part.freeze()

    def settings(self, steps: Sequence[Steps]) -> Settings:
        return Settings(self.coarse.setting(steps), self.fine.setting(steps))

    def analyse(self, planes: Tensor, settings: Settings) -> Plan:
        """The hypernetwork: one pass from the image to what its code should be."""
        dc, fine = self.fine.analyse(planes, settings.fine)
        base, coarse = self.coarse.analyse(dc, settings.coarse)
        return Plan(base.detach().round() + (base - base.detach()), coarse, fine)

    def code(
        self, base: Tensor, settings: Settings, code_coarse: CodePass, code_fine: CodePass
    ) -> Code:
        """Walk both levels. The encoder codes each pass by quantising, the decoder by reading."""
        coarse, _ = self.coarse.context(
            base, settings.coarse.by_place, settings.coarse.conditions, code_coarse
        )
        if self.training:
            dc = self.coarse.synthesise(base, coarse, settings.coarse)
        else:
            dc = snap(
                self.coarse.synthesise(base.double(), coarse.double(), settings.coarse)
            ).float()
        return Code(
            dc,
            coarse,
            *self.fine.context(dc, settings.fine.by_place, settings.fine.conditions, code_fine),
        )

    def synthesise(self, code: Code, settings: Settings) -> Tensor:
        """The fixed point of the collage that a code stands for."""
        hints = [
            code.messages,
            code.fine[..., :STRONGEST].abs().clamp_max_(2),
            settings.fine.conditions,
        ]
        planes = self.fine.synthesise(code.dc, code.fine, settings.fine)
        return self.post_filter(
            planes, torch.cat([part.to(code.messages.dtype) for part in hints], 3)
        )
