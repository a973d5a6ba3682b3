"""This study's sections of params.yaml, which says what each key means."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stages.support.sections import (
    Count,
    Mixer,
    Natural,
    Number,
    Positive,
    Section,
    Text,
    Training,
    require,
)


class PerBudget(Section):
    low: Annotated[int, Field(ge=1, le=255)]
    medium: Annotated[int, Field(ge=1, le=255)]


class Aerial(Section):
    source: Text
    name: Text | None
    crop_size: Annotated[int, Field(ge=2)]
    train_crops: Count
    test_size: Annotated[int, Field(ge=16)]
    test_count: Count
    test_placement: Literal["centre", "random", "rotated"]


class Rates(Section):
    low: Positive
    medium: Positive
    curve: list[Positive]


class Compressor(Section):
    self_reference: bool = True
    range_size: Count
    domain_size: Count
    domain_stride: Count
    rotations: bool
    shared_maps: bool
    gain: Positive
    patch_size: Count
    mixer: Mixer
    unrolled_steps: Count
    code_penalty: Annotated[Number, Field(ge=0)]
    training: Training


class CollageBudget(Section):
    learned_domains: Natural
    digits: Annotated[int, Field(ge=1, le=6)]


class CollageBudgets(Section):
    low: CollageBudget
    medium: CollageBudget


class CollageTuned(Section):
    """Files of earlier releases lack this section."""

    range_size: Count | None = None
    depth: Natural = 3
    learned_domains: Count = 64
    bit_widths: bool = True
    self_reference: bool = True
    attention_width: Count = 16
    training: Training = Training(
        steps=150,
        batch_size=16,
        learning_rate=0.02,
        optimizer="adamw",
        betas=[0.9, 0.99],
        weight_decay=0.0,
        warmup=0.02,
        decay=0.7,
        clip=1.0,
        ema=0.0,
    )


class Pifs(Section):
    range_size: PerBudget
    domain_stride: Annotated[int, Field(ge=1, le=255)]


class Coin(Section):
    layers: Annotated[int, Field(ge=1, le=255)]
    steps: Count
    pixel_batch: Count
    learning_rate: Positive


class BlockDct(Section):
    block_size: PerBudget


class Speedup(Section):
    sizes: Annotated[list[Annotated[int, Field(ge=16)]], Field(min_length=1)]


class Magnifier(Section):
    width: Natural = 0
    steps: Count = 200
    learning_rate: Positive = 5e-3


class Codec(Section):
    """Keys with a default are missing from the files of earlier releases."""

    context_width: Annotated[int, Field(ge=2)]
    filter_width: Annotated[int, Field(ge=4)]
    refiner_width: Annotated[int, Field(ge=2)]
    patches: Count
    patch_size: Count
    crop_size: Count
    photos: list[
        Literal["rocket", "stereo_motorcycle", "brick", "grass", "gravel"]
    ]  # the benchmark has the others
    self_reference: bool = True
    bfloat16: bool = False
    magnifier: Magnifier = Magnifier()
    training: Training

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.crop_size % 64 == 0, "crop_size", "must be a multiple of 64")
        require(
            self.patch_size >= self.crop_size,
            "patch_size",
            f"must be at least crop_size ({self.crop_size})",
        )
        return self


class Sections(Section):
    aerial: Aerial
    rates: Rates
    compressor: Compressor
    collage_budgets: CollageBudgets
    collage_tuned: CollageTuned = CollageTuned()
    pifs: Pifs
    coin: Coin
    block_dct: BlockDct
    speedup: Speedup
    codec: Codec

    @model_validator(mode="after")
    def _check_compressor(self) -> Self:
        tile, geometry = self.aerial.crop_size, self.compressor
        for key in ("range_size", "patch_size"):
            require(
                tile % getattr(geometry, key) == 0,
                f"compressor.{key}",
                f"must divide aerial.crop_size ({tile})",
            )
        fits = geometry.range_size <= geometry.domain_size <= tile
        require(
            fits,
            "compressor.domain_size",
            f"must lie between range_size and aerial.crop_size ({tile})",
        )
        require(
            geometry.range_size % geometry.patch_size == 0,
            "compressor.patch_size",
            "must divide range_size",
        )
        require(
            tile % (self.collage_tuned.range_size or tile) == 0,
            "collage_tuned.range_size",
            f"must divide aerial.crop_size ({tile})",
        )
        for name, budget in self.collage_budgets:
            require(
                geometry.self_reference or budget.learned_domains,
                f"collage_budgets.{name}.learned_domains",
                "must be 1 or more without compressor.self_reference",
            )
        return self
