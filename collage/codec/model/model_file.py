"""A codec model's file: which tensors it holds. Those of version 1 are brought to today's names as they are read."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np

from collage.codec.model import domains, tables
from collage.codec.model.layout import BLOCKS, COARSE, FINE, MESSAGE, RANGE, STRONGEST, Level
from collage.codec.model.shipped import identity_of
from collage.support.errors import CollageError
from collage.support.files import read_bytes
from collage.support.model_files import read_model

VERSION = 2
MAGNIFIER_HINTS = 2
FIRST_DOMAINS = 19  # of a range, in version 1

Tensors = Mapping[str, np.ndarray]
Shapes = Iterator[tuple[str, tuple[int, ...]]]


@dataclass(frozen=True)
class Architecture:
    """Version 1 is told only the step, has a narrower coarse level, uses no bytes and iterates its collage."""

    context_width: int
    filter_width: int
    refiner_width: int
    magnifier_width: int = 0
    self_reference: bool = True
    version: int = VERSION

    @property
    def conditions(self) -> int:
        return 1 if self.version == 1 else 4

    @property
    def hints(self) -> int:
        return MESSAGE + STRONGEST + self.conditions

    def widths(self, level: Level) -> tuple[int, int, int]:
        """Of a level's context model, its messages and its refiner."""
        if level is FINE:
            return self.context_width, MESSAGE, self.refiner_width
        quarters = 2 if self.version == 1 else 3
        return quarters * self.context_width // 4, quarters * MESSAGE // 4, self.refiner_width // 2

    def shapes(self) -> Shapes:
        yield "tables.counts", (tables.COUNT, tables.BINS)
        for level in (FINE, COARSE):
            yield from _within(level.name, self._level(level))
        first = self.version == 1
        yield from _within(
            "post_filter",
            self._iterated() if first else self._filter(self.filter_width, self.hints),
        )
        if self.magnifier_width:
            yield from _within("magnifier", self._filter(self.magnifier_width, MAGNIFIER_HINTS))

    def _level(self, level: Level) -> Shapes:
        width, message, refiner = self.widths(level)
        for name in ("analysis", "synthesis"):
            yield f"transform.{name}", (3, level.size**2, 4 * level.size**2)
        yield from _layer("refiner.embed", refiner, level.count + self.conditions)
        yield from _layer("refiner.conv", refiner, refiner, 3, 3)
        yield from _layer("refiner.out", 2 * level.count, refiner)
        yield from _layer("context.embed", width, 8 * 3 + self.conditions)
        yield from _layer("context.first_message", message, width)
        for number in range(2 * len(level.groups)):
            count, signed, name = (
                level.groups[number // 2],
                number // 2 < level.signed,
                f"context.passes.{number}",
            )
            yield from _layer(f"{name}.context_prediction", width, 5 * message)
            yield from _layer(f"{name}.hidden", width, width)
            for head in ("indexes", "means")[: 1 + signed]:
                yield from _layer(f"{name}.{head}", count, width)
            yield from _layer(f"{name}.message", message, width + count * (1 + signed))

    def _filter(self, width: int, hints: int) -> Shapes:
        yield "edges.weight", (width, 3, 2 * RANGE, 2 * RANGE)
        yield "out.weight", (3 * RANGE**2, width, 2, 2)
        yield from _layer("merge", width, 2 * width, 1, 1)
        yield from _layer("hints", 4 * width, hints)
        for name in (
            f"blocks.{block}.{part}" for block in range(BLOCKS) for part in ("first", "second")
        ):
            yield from _layer(name, width, width, 2, 2)
        for block in range(BLOCKS):
            yield f"blocks.{block}.peaks", (3, width)
        for name in ("offsets", "gates"):
            yield from _layer(name, width, width, 1, 1)
        if self.self_reference:
            yield from _layer("weights", domains.COUNT, width, 1, 1)

    def _iterated(self) -> Shapes:
        width = self.filter_width
        yield "edges.weight", (width, 1, 2 * RANGE, 2 * RANGE)
        yield "tints.weight", (width // 4, 2, 2 * RANGE, 2 * RANGE)
        yield from _layer("merge", width, 2 * width + width // 4, 1, 1)
        yield from _layer("hints", 4 * width, self.hints)
        for block in range(2):
            yield from _layer(f"blocks.{block}", width, width, 3, 3)
        yield from _layer("out", FIRST_DOMAINS + 3 * RANGE**2, width, 1, 1)


def _layer(name: str, *shape: int) -> Shapes:
    yield f"{name}.weight", shape
    yield f"{name}.bias", shape[:1]


def _within(prefix: str, shapes: Shapes) -> Shapes:
    return ((f"{prefix}.{name}", shape) for name, shape in shapes)


def part_of(tensors: Tensors, prefix: str) -> Tensors:
    return {
        name[len(prefix) + 1 :]: tensor
        for name, tensor in tensors.items()
        if name.startswith(f"{prefix}.")
    }


@dataclass(frozen=True, eq=False)
class ModelFile:
    """tensors: float32, but for the tables' counts."""

    identity: bytes
    architecture: Architecture
    tensors: Tensors = field(repr=False)

    @classmethod
    def read(cls, path: Path) -> "ModelFile":
        with read_model(path, data := read_bytes(path), "codec", VERSION) as (
            version,
            config,
            stored,
        ):
            tensors = {name: value.astype(np.float32) for name, value in stored.items()}
            if version == 1:
                widths = config["context_width"], config["weaver_width"], config["advisor_width"]
                architecture, tensors = Architecture(*widths, version=1), _from_version_1(tensors)
            else:
                architecture = Architecture(**config)
            if {name: value.shape for name, value in tensors.items()} != dict(
                architecture.shapes()
            ):
                raise ValueError("its tensors do not fit its widths")
            counts = tensors["tables.counts"] = stored["tables.counts"].astype(np.int64)
        if counts.min() < 0 or ((counts + 1) @ tables.BIN_SIZES != tables.PRECISION).any():
            raise CollageError(f"{path}: the model's probability tables are damaged")
        return cls(identity_of(data), architecture, tensors)


_RENAMED = {
    "fine_advisor": "fine.refiner",
    "coarse_advisor": "coarse.refiner",
    "read": "embed",
    "look": "conv",
    "advise": "out",
    "fine_context": "fine.context",
    "coarse_context": "coarse.context",
    "begin": "embed",
    "greet": "first_message",
    "steps": "passes",
    "listen": "context_prediction",
    "think": "hidden",
    "predict": "indexes",
    "tell": "message",
    "weaver": "post_filter",
}


def _from_version_1(old: Tensors) -> dict[str, np.ndarray]:
    """It stored fixed patches for all channels, and for the fine level what had been learned on top of them."""
    tensors = {
        ".".join(_RENAMED.get(word, word) for word in name.split(".")): value
        for name, value in old.items()
        if not re.match(r"\w+_domains\.|tables\.s", name)
    }
    for level in (FINE, COARSE):
        for number, part in product(range(2 * level.signed), ("weight", "bias")):
            indexes, means = (
                f"{level.name}.context.passes.{number}.{head}.{part}"
                for head in ("indexes", "means")
            )
            tensors[indexes], tensors[means] = np.split(tensors[indexes], 2)
    tensors["post_filter.merge.bias"] = (
        old["weaver.merge.bias"] / 2
    )  # today the layer's whole output is doubled
    for name, learned in zip(
        ("analysis", "synthesis"), old["fine_domains.corrections"], strict=True
    ):
        for level in (FINE, COARSE):
            patches = old[f"{level.name}_domains.{name}"].reshape(1, level.size**2, -1).repeat(3, 0)
            tensors[f"{level.name}.transform.{name}"] = patches
        learned = learned.reshape(3, FINE.size**2 - 1, -1)
        tensors[f"fine.transform.{name}"][:, 1:] += 0.03 * (
            learned - learned.mean(2, keepdims=True)
        )
    return tensors
