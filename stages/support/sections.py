"""The types from which the studies build their sections of params.yaml."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _parse_quoted_number(value: object) -> object:
    """Accept "2e-05" as a number. A YAML 1.1 tool reads it as text, and writes it back quoted."""
    if not isinstance(value, str):
        return value
    try:
        return float(value)
    except ValueError:
        return value


Number = Annotated[float, BeforeValidator(_parse_quoted_number), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Decay = Annotated[Number, Field(ge=0, lt=1)]
Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
Text = Annotated[str, Field(min_length=1)]
Seeds = int | list[int]  # how many seeds, or their numbers


class ImpossibleValue(ValueError):
    """A value has the right type, but breaks a rule or conflicts with another value.

    Attributes:
        key: The dotted key of the value, relative to the section that checks it.
    """

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(reason)
        self.key = key


def require(holds: object, key: str, reason: str) -> None:
    """Check a rule in a section's validator.

    Args:
        holds: Whether the rule is met.
        key: The dotted key to blame, relative to the section.
        reason: The message that follows the key, such as "must be odd".

    Raises:
        ImpossibleValue: If the rule is not met.
    """
    if not holds:
        raise ImpossibleValue(key, reason)


class Section(BaseModel):
    """A read-only part of params.yaml, which rejects unknown keys and does not convert types."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class Training(Section):
    """A `training` section. Its keys are the fields of `collage.training.Schedule`."""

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


class CompilableTraining(Training):
    """The `training` section of a model whose trainer can use `torch.compile`."""

    compile: bool = False


class Mixer(Section):
    """A `mixer` section, which gives the size of a ConvMixer."""

    width: Count
    blocks: Count
    kernel: Count

    @model_validator(mode="after")
    def _check_kernel(self) -> Self:
        require(self.kernel % 2 == 1, "kernel", "must be odd")
        return self
