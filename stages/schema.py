"""The sections of params.yaml, typed. What each key means is said in params.yaml itself."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator, model_validator


def _number(value: object) -> object:
    """A tool that knows only YAML 1.1 takes 2e-05 for text, and writes it back in quotes."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _as_written(value: object, check: Callable[[object], float]) -> object:
    checked = check(value)
    return value if isinstance(value, int) else checked


def _distinct(values: list[float]) -> list[float]:
    if len(set(values)) < len(values):
        raise ValueError("holds a value twice")
    return values


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Decay = Annotated[Number, Field(ge=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
Text = Annotated[str, Field(min_length=1)]
# A whole number stays one, since dvc.yaml names files by β as it is written.
Betas = Annotated[list[Annotated[Positive, WrapValidator(_as_written)]], Field(min_length=1), AfterValidator(_distinct)]
Photo = Literal["astronaut", "coffee", "chelsea", "rocket", "camera", "brick", "grass", "gravel", "stereo_motorcycle"]


class ImpossibleValue(ValueError):
    """A value of the right type that does not fit the others. `key` is relative to the section that finds it."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(reason)
        self.key = key


def require(holds: object, key: str, reason: str) -> None:
    if not holds:
        raise ImpossibleValue(key, reason)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class Distributed(Section):
    """Files of the first release lack this section, so each key has a default."""

    processes: Annotated[int, Field(ge=1, le=1024)] = 1
    nodes: Annotated[int, Field(ge=1, le=1024)] = 1
    address: Text | None = None

    @property
    def total(self) -> int:
        return self.processes * self.nodes

    @model_validator(mode="after")
    def _check(self) -> Self:
        found = re.fullmatch(r"[\w.:\[\]-]+:(\d{1,5})", self.address or "")
        valid = found and 0 < int(found[1]) < 2**16
        require(valid or (self.nodes == 1 and not self.address), "address", "must be the first node's HOST:PORT")
        return self


class PerBudget(Section):
    low: Annotated[int, Field(ge=1, le=255)]
    medium: Annotated[int, Field(ge=1, le=255)]


class Training(Section):
    steps: Count
    batch_size: Count
    learning_rate: Positive
    optimizer: Literal["adamw", "muon"]
    betas: Annotated[list[Decay], Field(min_length=2, max_length=2)]
    weight_decay: Annotated[Number, Field(ge=0)]
    warmup: Share
    decay: Share
    clip: Positive
    ema: Decay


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


class Mixer(Section):
    width: Count
    blocks: Count
    kernel: Count

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.kernel % 2, "kernel", "must be odd")
        return self


class Compressor(Section):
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
    weaver_width: Annotated[int, Field(ge=4)]
    advisor_width: Annotated[int, Field(ge=2)]
    patches: Count
    patch_size: Count
    crop_size: Count
    photos: list[Literal["rocket", "stereo_motorcycle", "brick", "grass", "gravel"]]  # the benchmark has the others
    self_reference: bool = True
    bfloat16: bool = False
    magnifier: Magnifier = Magnifier()
    training: Training

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.crop_size % 64 == 0, "crop_size", "must be a multiple of 64")
        require(self.patch_size >= self.crop_size, "patch_size", f"must be at least crop_size ({self.crop_size})")
        return self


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

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.latents or not self.latent_blocks, "latents", "must be 1 or more where there are latent blocks")
        return self


class VaeCollage(Section):
    range_size: Literal[1, 2, 4, 7, 14, 28]
    overlap: Natural
    domain_size: Count
    domain_stride: Count
    learned_domains: Natural
    gain: Positive
    unrolled_steps: Count

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(2 * self.overlap <= self.range_size, "overlap", "must be at most half of range_size")
        patch = self.range_size + 2 * self.overlap
        require(
            patch <= self.domain_size <= 28, "domain_size", f"must lie between an overlapping range ({patch}) and 28"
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


class Fractalizer(Section):
    photo: Photo
    photo_size: Count
    photo_copies: Annotated[int, Field(ge=2)]
    digit_copies: Literal[2, 4, 7, 14]
    mixer: Mixer
    training: Training

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.photo_size % self.photo_copies == 0, "photo_copies", f"must divide photo_size ({self.photo_size})")
        return self


class Texturizer(Section):
    photo: Photo
    texture: Photo
    copies: Annotated[int, Field(ge=2, le=256)]
    texture_weight: Share
    image_weight: Share
    scale: Annotated[int, Field(ge=1, le=16)]


class Gallery(Section):
    photo: Photo
    digit_scale: Annotated[int, Field(ge=1, le=585)]  # the most that can be held
    zoom_size: Annotated[int, Field(ge=16, le=1024)]
    zoom_frames: Annotated[int, Field(ge=2, le=256)]


class Params(Section):
    seed: Annotated[int, Field(ge=0, lt=2**32)]
    device: str
    distributed: Distributed = Distributed()
    aerial: Aerial
    rates: Rates
    compressor: Compressor
    collage_budgets: CollageBudgets
    pifs: Pifs
    coin: Coin
    block_dct: BlockDct
    speedup: Speedup
    codec: Codec
    mnist: Mnist
    generation: Generation
    vae_training: VaeTraining
    collage_vae: Vae
    vdvae: Vae
    tuned_training: VaeTraining
    collage_vae_tuned: Vae
    fractalizer: Fractalizer
    texturizer: Texturizer
    gallery: Gallery

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", self.device), "device", "must be auto, cpu, mps, cuda or cuda:N"
        )
        shared = self.device in ("auto", "cpu", "cuda") or self.distributed.total == 1
        require(shared, "device", "must be auto, cpu or cuda for several processes; CUDA_VISIBLE_DEVICES picks GPUs")
        tile, geometry = self.aerial.crop_size, self.compressor
        for key in ("range_size", "patch_size"):
            require(tile % getattr(geometry, key) == 0, f"compressor.{key}", f"must divide aerial.crop_size ({tile})")
        fits = geometry.range_size <= geometry.domain_size <= tile
        require(fits, "compressor.domain_size", f"must lie between range_size and aerial.crop_size ({tile})")
        require(geometry.range_size % geometry.patch_size == 0, "compressor.patch_size", "must divide range_size")
        require(self.vdvae.collage is None, "vdvae.collage", "must be null")
        for name in ("collage_vae", "collage_vae_tuned"):
            require(getattr(self, name).collage, f"{name}.collage", "must give a geometry")
        return self
