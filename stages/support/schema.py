"""The schema of params.yaml: the keys that the studies share, and each study's own sections."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stages.art import schema as art
from stages.compression import schema as compression
from stages.generation import schema as generation
from stages.support.sections import Section, Seeds, Text, require

MAX_PORT = 65535
MAX_SEEDS = 100


def _is_int_within(value: object, lowest: int, highest: int) -> bool:
    # `isinstance` would accept True and False too.
    return type(value) is int and lowest <= value <= highest


def _check_seeds(value: object) -> object:
    """Check that `seeds` is a count or a list of seed numbers.

    Pydantic's own check would report two errors for a bad value, one for each of these forms.
    """
    if isinstance(value, list):
        is_valid = len(value) > 0 and all(_is_int_within(n, 0, MAX_SEEDS - 1) for n in value)
    else:
        is_valid = _is_int_within(value, 1, MAX_SEEDS)
    if not is_valid:
        raise ValueError(
            f"must be a count from 1 to {MAX_SEEDS}, or a list of numbers below that, not {value!r}"
        )
    return value


class Distributed(Section):
    """The `distributed` section. Every key has a default, because older files lack the section."""

    processes: Annotated[int, Field(ge=1, le=1024)] = 1
    nodes: Annotated[int, Field(ge=1, le=1024)] = 1
    address: Text | None = None

    @property
    def total(self) -> int:
        """The number of processes on all nodes together."""
        return self.processes * self.nodes

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if self.nodes > 1 or self.address:
            is_valid = _is_host_and_port(self.address or "")
            require(is_valid, "address", "must be the first node's HOST:PORT")
        return self


class Params(art.Sections, generation.Sections, compression.Sections):
    """All of params.yaml, which explains each key."""

    seed: Annotated[int, Field(ge=0, lt=2**32)]
    seeds: Annotated[Seeds, BeforeValidator(_check_seeds)] = 1
    device: Annotated[str, AfterValidator(str.lower)]
    precision: Literal["bfloat16", "float32"] = "bfloat16"
    distributed: Distributed = Distributed()

    @model_validator(mode="after")
    def _check_device(self) -> Self:
        require(
            re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", self.device),
            "device",
            f"must be auto, cpu, mps, cuda or cuda:N, not {self.device!r}",
        )
        if self.distributed.total > 1:
            require(
                self.device in ("auto", "cpu", "cuda"),
                "device",
                "must be auto, cpu or cuda for several processes; CUDA_VISIBLE_DEVICES picks GPUs",
            )
        return self


def _is_host_and_port(address: str) -> bool:
    match = re.fullmatch(r"[\w.:\[\]-]+:(?P<port>\d{1,5})", address)
    return match is not None and 1 <= int(match["port"]) <= MAX_PORT
