"""The types and limits of the compression study's params. params.yaml explains each key."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from stages.support.sections import (
    CompilableTraining,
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

Byte = Annotated[int, Field(ge=1, le=255)]  # for a setting that a file's header stores in one byte
# The benchmark tests on scikit-image's other photos, so the codec must not train on those.
TrainingPhoto = Literal["rocket", "stereo_motorcycle", "brick", "grass", "gravel"]


class PerBudget(Section):
    """A size in pixels for each budget."""

    low: Byte
    medium: Byte


class Aerial(Section):
    """The scenes, and the crops that are cut from them."""

    source: Text
    name: Text | None
    crop_size: Annotated[int, Field(ge=2)]
    train_crops: Count
    test_size: Annotated[int, Field(ge=16)]
    test_count: Count
    test_placement: Literal["centre", "random", "rotated"]
    validation_count: Natural = 0
    validation_size: Annotated[int, Field(ge=16)] = 240


class Rates(Section):
    """Target rates in bits per pixel: the two budgets, and further points for the curves."""

    low: Positive
    medium: Positive
    curve: list[Positive]


class Compressor(Section):
    """The paper's compressor: the settings that both budgets share."""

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
    training: CompilableTraining


class CollageBudget(Section):
    """The settings that decide the rate of the paper's compressor."""

    learned_domains: Natural
    digits: Annotated[int, Field(ge=1, le=6)]


class CollageBudgets(Section):
    """The settings of the paper's compressor at the low and the medium budget."""

    low: CollageBudget
    medium: CollageBudget


class CollageTuned(Section):
    """Our variant of the compressor. Older params files lack this section, so it has defaults."""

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
    """Classic fractal compression."""

    range_size: PerBudget
    domain_stride: Byte


class Coin(Section):
    """COIN, which trains a network for each image."""

    layers: Byte
    steps: Count
    pixel_batch: Count
    learning_rate: Positive
    compile: bool = False


class CoinConvergence(Section):
    """The longer trainings that test COIN's convergence. Older params files lack this section."""

    crops: list[Natural] = Field(default=[0], min_length=1)
    budgets: list[Literal["low", "medium"]] = Field(default=["low"], min_length=1)
    size: Annotated[int, Field(ge=16)] = 240
    doublings: Annotated[int, Field(ge=0, le=20)] = 2


class BlockDct(Section):
    """The paper's block-DCT."""

    block_size: PerBudget


class Speedup(Section):
    """The image sides at which encoding is timed."""

    sizes: Annotated[list[Annotated[int, Field(ge=16)]], Field(min_length=1)]


class Magnifier(Section):
    """The codec's network for decoding above the original size. A width of 0 leaves it out."""

    width: Natural = 0
    steps: Count = 200
    learning_rate: Positive = 5e-3


class Codec(Section):
    """The .clg codec. The keys that older params files lack have defaults."""

    context_width: Annotated[int, Field(ge=2)]
    filter_width: Annotated[int, Field(ge=4)]
    refiner_width: Annotated[int, Field(ge=2)]
    patches: Count
    patch_size: Count
    crop_size: Count
    photos: list[TrainingPhoto]
    self_reference: bool = True
    bfloat16: bool = False
    magnifier: Magnifier = Magnifier()
    training: Training

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        require(self.crop_size % 64 == 0, "crop_size", "must be a multiple of 64")
        require(
            self.patch_size >= self.crop_size,
            "patch_size",
            f"must be at least crop_size ({self.crop_size})",
        )
        return self


class Sections(Section):
    """The study's top-level keys in params.yaml."""

    aerial: Aerial
    rates: Rates
    compressor: Compressor
    collage_budgets: CollageBudgets
    collage_tuned: CollageTuned = CollageTuned()
    compressor_control: bool = True
    pifs: Pifs
    coin: Coin
    coin_convergence: CoinConvergence = CoinConvergence()
    block_dct: BlockDct
    speedup: Speedup
    codec: Codec

    @model_validator(mode="after")
    def _check_compressor(self) -> Self:
        tile_size = self.aerial.crop_size
        compressor = self.compressor
        must_divide_tile = f"must divide aerial.crop_size ({tile_size})"

        require(tile_size % compressor.range_size == 0, "compressor.range_size", must_divide_tile)
        require(tile_size % compressor.patch_size == 0, "compressor.patch_size", must_divide_tile)
        require(
            compressor.range_size <= compressor.domain_size <= tile_size,
            "compressor.domain_size",
            f"must lie between range_size and aerial.crop_size ({tile_size})",
        )
        require(
            compressor.range_size % compressor.patch_size == 0,
            "compressor.patch_size",
            "must divide range_size",
        )

        tuned_range_size = self.collage_tuned.range_size
        if tuned_range_size is not None:
            require(tile_size % tuned_range_size == 0, "collage_tuned.range_size", must_divide_tile)

        if not compressor.self_reference:
            for name, budget in dict(self.collage_budgets).items():
                require(
                    budget.learned_domains > 0,
                    f"collage_budgets.{name}.learned_domains",
                    "must be 1 or more without compressor.self_reference",
                )
        return self
