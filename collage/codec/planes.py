"""Coding three planes with the model. The picture coder and the raster coder share this."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from collage.codec.format.entropy import SymbolWriter
from collage.codec.model.steps import Steps
from collage.codec.runtime.model import Code, Model
from collage.codec.runtime.stream import make_plan, write_code
from collage.codec.runtime.workers import Workers
from collage.support.errors import CollageError


@dataclass(frozen=True)
class PlaneEncoder:
    """Turns planes into a stream of the range coder.

    Attributes:
        model: The model.
        workers: The threads to use.
        perceptual: Whether the stream holds an offset of the step for each block.
        rounds: The rounds of refinement.
        keep_size: Whether refinement should lower the error and leave the size as it is.
        tick: Called once for each stream, and again for each round of refinement.
    """

    model: Model
    workers: Workers
    perceptual: bool = False
    rounds: int = 0
    keep_size: bool = False
    tick: Callable[[], object] = lambda: None

    def encode(
        self, planes: np.ndarray, valid: np.ndarray | None, steps: Steps
    ) -> tuple[bytes, Code]:
        """Return the stream, and the code that a decoder will read from it.

        Args:
            planes: float32 of shape (3, height, width), in units of the step.
            valid: Booleans of shape (height, width) that say which pixels count, or None for all.
            steps: The quantiser's steps.
        """
        plan = make_plan(self.model, planes, valid, steps, self.workers)
        levels: list[tuple[np.ndarray, ...]] = [plan.coarse, plan.fine]
        if self.rounds:
            try:
                from collage.codec.network.refine import refine
            except ImportError as error:
                raise CollageError(
                    f"an effort above 1 needs {error.name}, which is not installed"
                ) from error
            refined = refine(
                self.model.file, plan, planes, steps, self.rounds, self.keep_size, self.tick
            )
            levels = [(latents,) for latents in refined]
        else:
            self.tick()
        writer = SymbolWriter(self.model.coders)
        code = write_code(
            self.model, writer, plan.base, levels, steps, self.perceptual, self.workers
        )
        return writer.finish(), code
