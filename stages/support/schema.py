"""All of params.yaml: each study's sections, and the keys that they share."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from stages.art import schema as art
from stages.compression import schema as compression
from stages.generation import schema as generation
from stages.support.sections import Section, Text, require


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
        require(
            valid or (self.nodes == 1 and not self.address),
            "address",
            "must be the first node's HOST:PORT",
        )
        return self


class Params(art.Sections, generation.Sections, compression.Sections):
    seed: Annotated[int, Field(ge=0, lt=2**32)]
    seeds: Annotated[int, Field(ge=1, le=100)] = 1
    device: Annotated[str, AfterValidator(str.lower)]
    distributed: Distributed = Distributed()

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", self.device),
            "device",
            "must be auto, cpu, mps, cuda or cuda:N",
        )
        shared = self.device in ("auto", "cpu", "cuda") or self.distributed.total == 1
        require(
            shared,
            "device",
            "must be auto, cpu or cuda for several processes; CUDA_VISIBLE_DEVICES picks GPUs",
        )
        return self
