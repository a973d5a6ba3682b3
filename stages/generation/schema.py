"""The types and limits of the generative study's params. params.yaml explains each key."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, WrapValidator, model_validator

from stages.support.sections import (
    CompilableTraining,
    Count,
    Natural,
    Number,
    Positive,
    Section,
    Share,
    Text,
    require,
)


def _keep_integers(value: object, validate: Callable[[object], float]) -> object:
    """Validate a β without turning 1 into 1.0, since dvc.yaml names files by β as it is written."""
    validated = validate(value)
    return value if isinstance(value, int) else validated


def _require_distinct(values: list[float]) -> list[float]:
    if len(set(values)) < len(values):
        raise ValueError("holds a value twice")
    return values


Beta = Annotated[Positive, WrapValidator(_keep_integers)]
Betas = Annotated[list[Beta], Field(min_length=1), AfterValidator(_require_distinct)]


class Mnist(Section):
    """The digits or other images, and how they are split. Keys with a default may be missing."""

    source: Text
    test_share: Annotated[Number, Field(gt=0, lt=1)]
    validation_share: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    side: Annotated[int, Field(ge=8, le=1024, multiple_of=4)] = 28
    crops: Count | None = None
    likelihood: Literal["auto", "bernoulli", "logistic"] = "auto"


class Level(Section):
    """One resolution of a VAE's hierarchy."""

    size: Count
    width: Count
    kernel: Literal[1, 3]
    encoder_blocks: Natural
    latent_blocks: Natural
    latents: Natural
    bottleneck: Count | None = None

    @model_validator(mode="after")
    def _check_latents(self) -> Self:
        if self.latent_blocks > 0:
            require(self.latents > 0, "latents", "must be 1 or more where there are latent blocks")
        return self


class VaeCollage(Section):
    """The collage with which a Collage VAE decodes its latents."""

    range_size: Count
    overlap: Natural
    domain_size: Count
    domain_stride: Count
    learned_domains: Natural
    gain: Positive
    unrolled_steps: Count
    self_reference: bool = True

    @model_validator(mode="after")
    def _check_geometry(self) -> Self:
        require(
            2 * self.overlap <= self.range_size, "overlap", "must be at most half of range_size"
        )
        if not self.self_reference:
            require(
                self.learned_domains > 0,
                "learned_domains",
                "must be 1 or more without self_reference",
            )
        return self


class Vae(Section):
    """A VAE's levels, from the finest to the coarsest. A plain VDVAE has no collage."""

    levels: Annotated[list[Level], Field(min_length=1)]
    collage: VaeCollage | None

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        for finer, coarser in pairwise(self.levels):
            require(
                coarser.size < finer.size and finer.size % coarser.size == 0,
                "levels",
                "each size must be a smaller divisor of the one before",
            )

        latent_sizes = [level.size for level in self.levels if level.latent_blocks > 0]
        require(len(latent_sizes) > 0, "levels", "one of them needs latent blocks")
        return self

    def check_fits(self, side: int, name: str) -> None:
        """Check the model in the section `name` against the side of its images."""
        must_divide_side = f"must divide mnist.side ({side})"
        require(side % self.levels[0].size == 0, f"{name}.levels.0.size", must_divide_side)
        collage = self.collage
        if collage is None:
            return

        range_key = f"{name}.collage.range_size"
        require(side % collage.range_size == 0, range_key, must_divide_side)
        ranges_across = side // collage.range_size
        latent_size = next(level.size for level in self.levels if level.latent_blocks > 0)
        require(
            ranges_across % latent_size == 0,
            range_key,
            f"the ranges across must be a multiple of the finest latent size ({latent_size})",
        )
        range_with_overlap = collage.range_size + 2 * collage.overlap
        require(
            range_with_overlap <= collage.domain_size <= side,
            f"{name}.collage.domain_size",
            f"must lie between an overlapping range ({range_with_overlap}) and {side}",
        )


class VaeTraining(Section):
    """How a VAE is trained."""

    kl_warmup: Share
    training: CompilableTraining


class Generation(Section):
    """The sweep over β, and how its models are scored."""

    betas: Betas
    tuned_betas: Betas
    nll_samples: Count


class Sections(Section):
    """The study's top-level keys in params.yaml."""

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
            vae = getattr(self, name)
            require(vae.collage is not None, f"{name}.collage", "must give a geometry")
        for name in ("collage_vae", "vdvae", "collage_vae_tuned"):
            getattr(self, name).check_fits(self.mnist.side, name)
        return self
