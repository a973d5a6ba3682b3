"""The types from which the studies build their sections of params.yaml."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _number(value: object) -> object:
    """A tool that knows only YAML 1.1 takes 2e-05 for text, and writes it back in quotes."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Decay = Annotated[Number, Field(ge=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
Text = Annotated[str, Field(min_length=1)]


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


class Mixer(Section):
    width: Count
    blocks: Count
    kernel: Count

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.kernel % 2, "kernel", "must be odd")
        return self
