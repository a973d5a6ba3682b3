"""This study's sections of params.yaml, which says what each key means."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, WrapValidator, model_validator

from stages.support.sections import (
    Count,
    Natural,
    Number,
    Positive,
    Section,
    Share,
    Text,
    Training,
    require,
)


def _as_written(value: object, check: Callable[[object], float]) -> object:
    checked = check(value)
    return value if isinstance(value, int) else checked


def _distinct(values: list[float]) -> list[float]:
    if len(set(values)) < len(values):
        raise ValueError("holds a value twice")
    return values


# A whole number stays one, since dvc.yaml names files by β as it is written.
Betas = Annotated[
    list[Annotated[Positive, WrapValidator(_as_written)]],
    Field(min_length=1),
    AfterValidator(_distinct),
]


class Mnist(Section):
    source: Text
    test_share: Annotated[Number, Field(gt=0, lt=1)]


class Level(Section):
    size: Literal[1, 2, 4, 7, 14, 28]
    width: Count
    kernel: Literal[1, 3]
    encoder_blocks: Natural
    latent_blocks: Natural
    latents: Natural
    bottleneck: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            self.latents or not self.latent_blocks,
            "latents",
            "must be 1 or more where there are latent blocks",
        )
        return self


class VaeCollage(Section):
    range_size: Literal[1, 2, 4, 7, 14, 28]
    overlap: Natural
    domain_size: Count
    domain_stride: Count
    learned_domains: Natural
    gain: Positive
    unrolled_steps: Count
    self_reference: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            2 * self.overlap <= self.range_size, "overlap", "must be at most half of range_size"
        )
        require(
            self.self_reference or self.learned_domains,
            "learned_domains",
            "must be 1 or more without self_reference",
        )
        patch = self.range_size + 2 * self.overlap
        require(
            patch <= self.domain_size <= 28,
            "domain_size",
            f"must lie between an overlapping range ({patch}) and 28",
        )
        return self


class Vae(Section):
    levels: Annotated[list[Level], Field(min_length=1)]
    collage: VaeCollage | None

    @model_validator(mode="after")
    def _check(self) -> Self:
        nested = all(a.size > b.size and a.size % b.size == 0 for a, b in pairwise(self.levels))
        require(nested, "levels", "each size must be a smaller divisor of the one before")
        sizes = [level.size for level in self.levels if level.latent_blocks]
        require(sizes, "levels", "one of them needs latent blocks")
        if self.collage:
            fits = (28 // self.collage.range_size) % sizes[0] == 0
            require(
                fits,
                "collage.range_size",
                f"the ranges across must be a multiple of the finest latent size ({sizes[0]})",
            )
        return self


class VaeTraining(Section):
    kl_warmup: Share
    training: Training


class Generation(Section):
    betas: Betas
    tuned_betas: Betas
    nll_samples: Count


class Sections(Section):
    mnist: Mnist
    generation: Generation
    vae_training: VaeTraining
    collage_vae: Vae
    vdvae: Vae
    tuned_training: VaeTraining
    collage_vae_tuned: Vae

    @model_validator(mode="after")
    def _check_vaes(self) -> Self:
        require(self.vdvae.collage is None, "vdvae.collage", "must be null")
        for name in ("collage_vae", "collage_vae_tuned"):
            require(getattr(self, name).collage, f"{name}.collage", "must give a geometry")
        return self
