"""A stream of planes of levels: this is where Python calls the kernels."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from collage.codec.causal.canvas import MARGIN, blank_canvas
from collage.codec.causal.distribution import new_distribution
from collage.codec.causal.far import new_far
from collage.codec.causal.flags import new_offer
from collage.codec.causal.mixer import new_mixer
from collage.codec.causal.near import new_fit
from collage.codec.causal.plan import (
    FAR_DOMAINS,
    PLANE_BITS,
    TWINS,
    WINDOW,
    DamagedError,
    low_bits_for,
)
from collage.codec.causal.repeats import Repeats
from collage.codec.causal.shortcut import new_shortcuts
from collage.codec.causal.spread import new_columns, new_spread
from collage.codec.causal.sweep import Model, code_plane
from collage.codec.causal.twins import new_twins
from collage.codec.kernels import range_coder

_LIST_WIDTH = 1024
_TRIAL_SIDE = 128


class Coded(NamedTuple):
    """A plane that later ones can refer to. Both arrays have the shape (row, column).

    Attributes:
        levels: Unsigned integers. Holes are filled from their neighbours.
        errors: float32, each level less its prediction.
    """

    levels: np.ndarray
    errors: np.ndarray


class Planes:
    """Writes planes to one stream of the range coder, or reads them.

    The methods that code take the levels when writing, and zeros of the same shape when reading.

    Attributes:
        latest: The planes that can be references, the latest first.
    """

    def __init__(self, coder: range_coder.Coder) -> None:
        self.latest: deque[Coded] = deque(maxlen=WINDOW)
        self._coder = coder
        # The first three fields of `Model`, which keep learning from one plane to the next.
        self._lasting = new_distribution(), new_mixer(), new_shortcuts()

    @classmethod
    def writer(cls, capacity: int) -> "Planes":
        """Return a writer that gives up beyond so many bytes."""
        return cls(range_coder.encoder(capacity // 4))  # in 32-bit words

    @classmethod
    def reader(cls, stream: bytes) -> "Planes":
        """Return a reader of what `finish` gave."""
        whole_words = stream + bytes(-len(stream) % 4)
        return cls(range_coder.decoder(np.frombuffer(whole_words, ">u4")))

    def finish(self) -> bytes | None:
        """Return a writer's stream, or None if it has given up."""
        words = range_coder.finish(self._coder)
        # A decoder reads zeros beyond the end, so trailing zero bytes need not be stored.
        return None if words is None else words.astype(">u4").tobytes().rstrip(b"\0")

    def code(
        self,
        levels: np.ndarray,
        top: int,
        copies: int,
        references: Sequence[Coded] = (),
        holes: np.ndarray | None = None,
    ) -> Coded:
        """Code a plane of levels from 0 to `top`, except for those in the `holes`."""
        if not 0 < top < 2**PLANE_BITS:
            raise DamagedError
        height, width = levels.shape
        canvas = blank_canvas(height, width, top, len(references))
        canvas.inside(canvas.levels)[0] = levels
        if holes is not None:
            canvas.inside(canvas.holes)[0] = holes
        for plane, reference in enumerate(references, 1):
            canvas.with_margins(canvas.levels)[plane] = np.pad(reference.levels, MARGIN, "edge")
            canvas.with_margins(canvas.errors)[plane] = np.pad(reference.errors, MARGIN, "edge")

        model = Model(
            *self._lasting,
            fit=new_fit(canvas),
            spread=new_spread(canvas),
            columns=new_columns(canvas),
            far=new_far(canvas, copies == FAR_DOMAINS),
            offer=new_offer(),
            twins=new_twins(),
            has_twins=copies == TWINS,
        )
        code_plane(self._coder, canvas, model)
        if self._coder.state["is_damaged"][0]:
            raise DamagedError
        coded_levels = canvas.inside(canvas.levels)[0].astype(np.min_scalar_type(top))
        return Coded(coded_levels, canvas.inside(canvas.errors)[0].copy())

    def code_list(self, numbers: np.ndarray, top: int) -> np.ndarray:
        """Code a flat array of numbers from 0 to `top`, folded into rows. Return it as uint64."""
        width = min(len(numbers), _LIST_WIDTH)
        padding = -len(numbers) % width
        folded = np.pad(numbers.astype(np.uint64), (0, padding)).reshape(-1, width)
        low_bits = low_bits_for(top)
        high = self.code(folded >> low_bits, top >> low_bits, FAR_DOMAINS).levels
        coded = high.astype(np.uint64) << low_bits
        if low_bits:
            low_top = (1 << low_bits) - 1
            coded |= self.code(folded & low_top, low_top, FAR_DOMAINS).levels
        return coded.ravel()[: len(numbers)]

    def references(self, backs: list[int], repeats: Repeats) -> list[Coded]:
        """Return the planes that lie so many back, with one sample for each cell of `repeats`."""
        planes = [self.latest[back - 1] for back in backs]
        return [Coded(repeats.means(levels), repeats.firsts(errors)) for levels, errors in planes]

    def code_band(
        self,
        levels: np.ndarray,
        top: int,
        copies: int,
        backs: list[int],
        holes: np.ndarray | None,
        repeats: Repeats,
    ) -> np.ndarray:
        """Code a plane that later ones can refer to, and return its levels.

        Args:
            levels: Integers (row, column) from 0 to `top`.
            top: The highest level.
            copies: As in a `Plan`.
            backs: How many planes back each reference lies.
            holes: Booleans (row, column), true for the samples that are not coded.
            repeats: The rows and columns that are left out.
        """
        references = self.references(backs, repeats)
        holes = None if holes is None else repeats.firsts(holes)
        coded = self.code(repeats.firsts(levels), top, copies, references, holes)
        self.latest.appendleft(Coded(repeats.expand(coded.levels), repeats.expand(coded.errors)))
        return self.latest[0].levels


def trial_size(levels: np.ndarray, top: int, copies: int, references: list[Coded]) -> int:
    """Return how many bytes the middle of a plane takes, if it is coded on its own."""
    height, width = levels.shape
    first_row = max(height - _TRIAL_SIDE, 0) // 2
    first_column = max(width - _TRIAL_SIDE, 0) // 2
    rows = slice(first_row, first_row + _TRIAL_SIDE)
    columns = slice(first_column, first_column + _TRIAL_SIDE)

    def middle(plane: np.ndarray) -> np.ndarray:
        return plane[rows, columns]

    capacity = PLANE_BITS // 8 * _TRIAL_SIDE**2
    planes = Planes.writer(capacity)
    middles = [Coded(middle(plane.levels), middle(plane.errors)) for plane in references]
    planes.code(middle(levels), top, copies, middles)
    stream = planes.finish()
    return capacity if stream is None else len(stream)
