"""The sweep over a plane, row by row, which the encoder and the decoder share.

An encoder finds the samples on the canvas. A decoder finds zeros there, and fills them in.
"""

from typing import NamedTuple

import numpy as np

from collage.codec.causal.canvas import MARGIN, Canvas, at, fill_above, fill_margins
from collage.codec.causal.counters import code_counted, count
from collage.codec.causal.distribution import (
    code_level,
    exclude,
    is_excluded,
    learn_shape,
    set_distribution,
)
from collage.codec.causal.far import Far, learn_far, look_up
from collage.codec.causal.flags import MISSED, offer_candidates
from collage.codec.causal.near import STRIP, Fit, enter_strip, leave_strip, predict, remember
from collage.codec.causal.shortcut import NO_SHORTCUT, is_trusted, situation_at
from collage.codec.causal.spread import expect, learn_spread, usual_error
from collage.codec.causal.twins import DIRECTIONS, twin_situation
from collage.codec.kernels.compiling import inlined, kernel, spliced
from collage.codec.kernels.range_coder import Coder
from collage.codec.kernels.vectors import load

_MEAN_STEPS = 256  # predictions are rounded to 256ths, so that a non-zero error is never tiny
_MAX_SPREAD = np.float32(2**32)
_SIZE_LIMITS = np.float32(0.35), np.float32(0.8), np.float32(2.5)
_RISE_LIMITS = np.float32(0.8), np.float32(1.1), np.float32(1.6)
# A sample's weight in the fit is 1 / (spread² + _ERROR_SHARE · error² + _LEAST_VARIANCE).
_ERROR_SHARE = np.float32(0.1)
_LEAST_VARIANCE = np.float32(0.05)


class Model(NamedTuple):
    """All that is learned. Each part is described in its own module.

    The first three are kept from one plane to the next, and the others start anew.
    """

    distribution: np.ndarray
    mixer: np.ndarray
    shortcuts: np.ndarray
    fit: Fit
    spread: np.ndarray
    columns: np.ndarray
    far: Far
    offer: np.ndarray
    twins: np.ndarray
    has_twins: bool


@inlined
def _shape_for(spread: np.float32, usual: np.float32) -> int:
    """Choose a histogram by the size of the spread, and by how it compares with the usual error."""
    size = 0
    for limit in _SIZE_LIMITS:
        size += int(spread > limit)
    rise = 0
    for limit in _RISE_LIMITS:
        rise += int(spread > usual * limit)
    return 4 * size + rise


@kernel("the exact coder")
def code_plane(coder: Coder, canvas: Canvas, model: Model) -> None:
    """Write or read plane 0 of the canvas, and fill in its errors."""
    levels = canvas.levels
    far = model.far
    work = model.fit.work[0]
    distribution = model.distribution[0]
    distribution.top = canvas.top
    for row in range(canvas.height):
        start = (row + MARGIN) * canvas.row + MARGIN
        fill_margins(canvas, start)
        far.offsets[0] = far.offsets[1]  # the first column has no left neighbour, and uses its own
        for column in range(canvas.width):
            place = start + column
            if row == 0:
                fill_above(canvas, place)
            if at(canvas.holes, place):
                # A hole is not coded, but later samples need it as a neighbour.
                levels[place] = (levels[place - 1] + levels[place - canvas.row]) >> 1
                canvas.errors[place] = canvas.errors[place - 1]
            else:
                _code_sample(coder, canvas, model, place, column)
            is_last_in_strip = column % STRIP == STRIP - 1 or column == canvas.width - 1
            if is_last_in_strip and work.waiting:
                leave_strip(model.fit, column // STRIP)


@spliced
def _code_sample(coder: Coder, canvas: Canvas, model: Model, place: int, column: int) -> None:
    """Try the shortcut and then the twins, and code the sample by its domains if they fail."""
    far = model.far
    model.distribution[0].excluded = 0
    situation = situation_at(far, canvas, place, column)
    source = place - far.offsets[column]
    is_done = False
    if situation != NO_SHORTCUT and is_trusted(model.shortcuts[situation]):
        is_done = _offer_copy(coder, canvas, model, model.shortcuts[situation], place, source)
    if is_done:
        far.offsets[column + 1] = far.offsets[column]
    elif not (model.has_twins and _offer_twins(coder, canvas, model, place)):
        _code_by_domains(coder, canvas, model, place, column)
    if situation != NO_SHORTCUT:
        count(model.shortcuts[situation], at(canvas.levels, place) == at(canvas.levels, source))


@inlined
def _offer_copy(
    coder: Coder, canvas: Canvas, model: Model, counts: np.ndarray, place: int, source: int
) -> bool:
    """Code whether a sample equals the one at `source`. Copy that if so, and else exclude it."""
    level = at(canvas.levels, source)
    is_copy = code_counted(coder, counts, at(canvas.levels, place) == level)
    if is_copy:
        canvas.levels[place] = level
    else:
        exclude(model.distribution[0], level)
    return is_copy


@inlined
def _offer_twins(coder: Coder, canvas: Canvas, model: Model, place: int) -> bool:
    """Offer the left and then the upper neighbour, and return whether one was right."""
    for direction in range(DIRECTIONS):
        along = canvas.row if direction else 1
        across = 1 if direction else canvas.row
        if is_excluded(model.distribution[0], at(canvas.levels, place - along)):
            continue
        counts = model.twins[direction, twin_situation(canvas, place, along, across)]
        is_twin = _offer_copy(coder, canvas, model, counts, place, place - along)
        count(counts, is_twin)
        if is_twin:
            canvas.errors[place] = canvas.errors[place - along]
            return True
    return False


@spliced
def _code_by_domains(coder: Coder, canvas: Canvas, model: Model, place: int, column: int) -> None:
    """Predict a sample, code it, and learn from it."""
    work = model.fit.work[0]
    spread_state = model.spread[0]
    distribution = model.distribution[0]

    if work.waiting == 0:  # the first sample to be predicted in this row of the strip
        enter_strip(model.fit, column // STRIP)
    left = at(canvas.levels, place - 1)
    mean = left + np.float64(predict(work, canvas, place))
    mean = min(max(mean, 0.0), np.float64(canvas.top))
    mean = int(mean * _MEAN_STEPS + 0.5) / _MEAN_STEPS
    domains = load(work.domains[work.waiting])
    usual = usual_error(model.columns, column)
    raw_spread = expect(spread_state, canvas, place, domains, usual, np.float32(mean - left))
    spread = min(raw_spread, _MAX_SPREAD)
    set_distribution(distribution, mean, spread, _shape_for(spread, usual))

    level = MISSED
    if model.far.is_used:
        look_up(model.far, canvas, place, column, distribution.centre)
        mixer = model.mixer[0]
        offer = model.offer[0]
        level = offer_candidates(coder, mixer, offer, model.far, distribution, canvas, place)
    is_new = level == MISSED
    if is_new:
        level = code_level(coder, distribution, at(canvas.levels, place))
    error = np.float32(level - mean)
    canvas.levels[place] = level
    canvas.errors[place] = error

    if model.far.is_used:
        learn_far(model.far, canvas, place, column, level)
    # The distribution serves the samples that the first candidate misses, so it learns from those.
    if is_new or distribution.excluded:
        learn_shape(distribution, level)
        learn_spread(spread_state, model.columns, column, domains, raw_spread, abs(error))
    variance = spread * spread + error * error * _ERROR_SHARE + _LEAST_VARIANCE
    remember(work, level - left, np.float32(1) / variance)
