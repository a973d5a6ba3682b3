"""Writing and reading the bands of an array, one after the other."""

import numpy as np

from collage.codec.causal import choices
from collage.codec.causal.numbers import as_words, to_numbers, to_samples
from collage.codec.causal.plan import (
    CODED,
    COPY,
    FAR_DOMAINS,
    FLAT,
    MAX_REFERENCES,
    NEW_HOLES,
    NO_COPIES,
    NO_HOLES,
    SAME_HOLES,
    TWINS,
    DamagedError,
    Plan,
    low_bits_for,
)
from collage.codec.causal.planes import Planes, trial_size
from collage.codec.causal.repeats import Repeats


def write_bands(array: np.ndarray, far_domains: bool | None) -> bytes | None:
    """Return the plans and the stream of an array, or None if the stream outgrows the array."""
    writer = _Writer(Planes.writer(array.nbytes), far_domains)
    plans = []
    for index, band in enumerate(array):
        is_copy = index > 0 and np.array_equal(as_words(band), as_words(array[index - 1]))
        plans.append(Plan(COPY) if is_copy else writer.write(band))
    stream = writer.planes.finish()
    return None if stream is None else b"".join(plan.to_bytes() for plan in plans) + stream


def read_bands(data: bytes, out: np.ndarray) -> None:
    """Undo `write_bands` into an array of the same shape and type, or raise `DamagedError`."""
    remaining = iter(data)
    plans = [Plan.read(remaining) for _ in out]
    reader = _Reader(Planes.reader(bytes(remaining)), out.shape[1:], out.dtype)
    for index, plan in enumerate(plans):
        if plan.kind == COPY and index > 0:
            out[index] = out[index - 1]
        else:
            out[index] = reader.read(plan)


class _Bands:
    """What the writer and the reader share.

    Each method writes the array that it is given, or reads one of that shape, and returns it.
    """

    def __init__(self, planes: Planes) -> None:
        self.planes = planes
        self.last_holes: np.ndarray | None = None

    def code_holes(self, plan: Plan, holes: np.ndarray) -> np.ndarray | None:
        """Return the band's mask of holes, or None. It is coded only if it is a new one."""
        if plan.holes == NO_HOLES:
            return None
        if plan.holes == NEW_HOLES:
            self.last_holes = self.planes.code(holes, top=1, copies=FAR_DOMAINS).levels == 1
        elif plan.holes != SAME_HOLES or self.last_holes is None:
            raise DamagedError
        return self.last_holes

    def code_repeats(self, plan: Plan, repeats: Repeats) -> Repeats:
        if not plan.repeats:
            return repeats
        rows = self.planes.code_list(repeats.rows, top=1) == 1
        columns = self.planes.code_list(repeats.columns, top=1) == 1
        if rows[0] or columns[0]:
            raise DamagedError
        return Repeats(rows, columns)

    def code_levels(
        self, plan: Plan, levels: np.ndarray, holes: np.ndarray | None, repeats: Repeats
    ) -> np.ndarray:
        """Code uint64 levels as one plane, or as two if they have too many bits."""
        references = plan.reference_list
        are_known = all(1 <= back <= len(self.planes.latest) for back in references)
        if len(references) > MAX_REFERENCES or not are_known or plan.copies > TWINS:
            raise DamagedError
        copies = plan.copies
        low_bits = low_bits_for(plan.top)
        top = plan.top >> low_bits
        high = self.planes.code_band(levels >> low_bits, top, copies, references, holes, repeats)
        coded = high.astype(np.uint64) << low_bits
        if low_bits:
            top = (1 << low_bits) - 1
            coded |= self.planes.code_band(levels & top, top, copies, [], holes, repeats)
        return coded


class _Writer(_Bands):
    def __init__(self, planes: Planes, far_domains: bool | None) -> None:
        super().__init__(planes)
        self._far_domains = far_domains

    def write(self, band: np.ndarray) -> Plan:
        """Choose how to code a band, write its planes to the stream, and return the choices."""
        plan = Plan()
        numbers = to_numbers(band, plan)
        used, counts = choices.histogram(numbers)
        if len(used) == 1:
            plan.kind = FLAT
            plan.lowest = int(used[0])
            return plan

        holes = None
        hole = choices.find_hole(used, counts)
        if hole is not None:
            holes = numbers == hole
            first_hole = holes.argmax()
            plan.hole = int(as_words(band).flat[first_hole])
            self._write_holes(plan, holes)
            # Without the hole's value, floats may have more bits to spare.
            first_other_sample = band.flat[holes.argmin()]
            numbers = to_numbers(np.where(holes, first_other_sample, band), plan)
            used, counts = choices.histogram(numbers[~holes])
        levels = self._to_levels(plan, numbers, used, counts)
        repeats = choices.find_repeats(as_words(band))
        plan.repeats = int(repeats.are_any)
        self.code_repeats(plan, repeats)

        high = levels >> low_bits_for(plan.top)
        latest = [plane.levels for plane in self.planes.latest]
        # Each reference takes one hexadecimal digit, which says how many planes back it lies.
        for digit, back in enumerate(choices.choose_references(high, latest)):
            plan.references |= back << (4 * digit)
        plan.copies = self._choose_copies(plan, repeats.firsts(high), repeats)
        self.code_levels(plan, levels, holes, repeats)
        return plan

    def _choose_copies(self, plan: Plan, cells: np.ndarray, repeats: Repeats) -> int:
        """Return `FAR_DOMAINS`, `TWINS` or `NO_COPIES`. `cells` is the plane without repeats."""
        top = plan.top >> low_bits_for(plan.top)
        uses_far = choices.far_pays(cells, top) if self._far_domains is None else self._far_domains
        if uses_far:
            return FAR_DOMAINS
        if not choices.may_have_twins(cells):
            return NO_COPIES
        references = self.planes.references(plan.reference_list, repeats)
        return min(NO_COPIES, TWINS, key=lambda copies: trial_size(cells, top, copies, references))

    def _write_holes(self, plan: Plan, holes: np.ndarray) -> None:
        are_same = self.last_holes is not None and np.array_equal(holes, self.last_holes)
        plan.holes = SAME_HOLES if are_same else NEW_HOLES
        self.code_holes(plan, holes)

    def _to_levels(
        self, plan: Plan, numbers: np.ndarray, used: np.ndarray, counts: np.ndarray
    ) -> np.ndarray:
        """Map numbers to uint64 levels that count from 0.

        Usually the lowest number is subtracted. If many numbers in between are unused, a level is
        instead an index into `used`, and the gaps in `used` are written to the stream as a table.
        """
        plan.lowest = int(used[0])
        if not choices.table_pays(used, counts):
            plan.top = int(used[-1]) - plan.lowest
            return numbers.astype(np.uint64) - used[0]
        gaps = np.diff(used) - 1
        plan.top = len(gaps)
        plan.largest_gap = int(gaps.max())
        self.planes.code_list(gaps, plan.largest_gap)
        return used.searchsorted(numbers).astype(np.uint64)


class _Reader(_Bands):
    def __init__(self, planes: Planes, shape: tuple[int, ...], dtype: np.dtype) -> None:
        super().__init__(planes)
        self._shape = shape
        self._dtype = dtype

    def read(self, plan: Plan) -> np.ndarray:
        """Return a band's samples."""
        blank = np.zeros(self._shape, np.uint64)
        lowest = np.uint64(plan.lowest)
        if plan.kind == FLAT:
            return to_samples(blank + lowest, plan, self._dtype)
        if plan.kind != CODED:
            raise DamagedError

        holes = self.code_holes(plan, blank)
        table = self._read_table(plan, most=blank.size) if plan.largest_gap else None
        repeats = self.code_repeats(plan, Repeats.none(self._shape))
        levels = self.code_levels(plan, blank, holes, repeats)
        numbers = lowest + (levels if table is None else table[levels])
        samples = to_samples(numbers, plan, self._dtype)
        if holes is not None:
            words = samples.view(f"u{samples.itemsize}")
            words[holes] = np.uint64(plan.hole).astype(words.dtype)
        return samples

    def _read_table(self, plan: Plan, most: int) -> np.ndarray:
        """Return how far each level's number lies above the lowest."""
        if not 0 < plan.top < most:
            raise DamagedError
        gaps = self.planes.code_list(np.zeros(plan.top, np.uint64), plan.largest_gap)
        return np.append(np.uint64(0), np.cumsum(gaps + 1))
