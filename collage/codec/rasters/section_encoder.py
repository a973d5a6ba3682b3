"""From a block of a raster to the bytes of a section."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from collage.arrays.extent import Box
from collage.codec import lossless, perceptual
from collage.codec.format import packing
from collage.codec.format.header import Header
from collage.codec.graphics import least_exact_size
from collage.codec.model.steps import Steps, step_size
from collage.codec.planes import PlaneEncoder
from collage.codec.rasters.components import Projection, centre, is_ordinary, subsample
from collage.codec.rasters.residuals import ResidualWriter
from collage.codec.rasters.rounding import (
    RELATIVE_MARGIN,
    merges_nothing,
    round_relatively,
    round_to_step,
)
from collage.codec.rasters.section import (
    BLANK,
    CODED,
    CORRECTED,
    VERBATIM,
    LossyBands,
    Parts,
    exact_components,
    nodata_margin,
)
from collage.codec.runtime.model import Code
from collage.images.raster import Block, is_nodata

# How many quantiser steps a sample may lie from its band's median. More would overflow the base.
MAX_STEPS = 2**14
TRIAL_SIDE = 160  # of the piece on which steps are tried under a bound
RMSE_TOLERANCE = 0.02

_MIN_TRIAL_SIDE = 64
_RMSE_TRIES = 6
_USUAL_SLOPE = 0.7  # of the logarithm of the error over that of the step
_MIN_SLOPE = 0.25
_MAX_SLOPE = 3
_MAX_LOG_MOVE = 0.7  # one try changes the step by a factor of about 2 at most
_STEP_FACTOR = 1.5  # between the steps that are tried under a bound
_MAX_MOVES = 12
# The model is chosen if its piece takes less than this share of the exact coder's. It is above 1,
# since the model's histograms weigh more in a piece than in a section.
_MODEL_LEAD = 1.03


@dataclass(frozen=True)
class _Lossy:
    """A section's lossy bands. The arrays have the shape (band, height, width).

    Attributes:
        samples: As they are stored.
        states: What becomes of each sample, such as `CODED`.
        planes: The samples around zero, with the gaps filled.
        projection: Their principal axes.
    """

    samples: np.ndarray
    states: np.ndarray
    planes: np.ndarray
    projection: Projection

    @property
    def size(self) -> tuple[int, int]:
        _, height, width = self.samples.shape
        return width, height

    @property
    def least_step(self) -> float:
        """The finest step at which no component overflows."""
        peak = float(max(self.planes.max(), -self.planes.min()))
        return peak * math.sqrt(len(self.planes)) / (2 * MAX_STEPS)

    def part(self, box: Box) -> "_Lossy":
        rows, columns = box.slices
        return _Lossy(
            self.samples[:, rows, columns],
            self.states[:, rows, columns],
            self.planes[:, rows, columns],
            self.projection,
        )


class SquaredError(NamedTuple):
    """The sum of the squared errors of some samples, and their number."""

    total: float
    samples: int


@dataclass(frozen=True)
class SectionEncoder:
    """Codes the sections of one raster. Any thread may use it.

    Attributes:
        header: The file's header.
        lossy_bands: Converts the model's output to samples.
        plane_encoder: Codes three components.
        fills: By band, a value that marks missing data although no tag says so.
    """

    header: Header
    lossy_bands: LossyBands
    plane_encoder: PlaneEncoder
    fills: Mapping[int, float]

    def encode(self, block: Block) -> bytes:
        """Return the bytes of the section that holds this block of all bands.

        The method depends on what was asked for:

        - Lossless: the exact coder.
        - An absolute bound: the model with residuals, or rounding and then the exact coder.
        - A relative bound: rounding and then the exact coder.
        - A quality or an RMS error: the model, unless the exact coder gives fewer bytes.
        """
        coding = self.lossy_bands.coding
        if not coding.lossy or coding.max_error == 0:
            return _without_model(block)
        states = self._states(block)
        if coding.max_error is not None:
            return self._encode_bounded(block, states)
        if coding.max_relative_error is not None:
            return _without_model(self._rounded(block, states, are_whole=False))

        modelled = self._encode_lossy(block, states)
        exact_may_be_smaller = least_exact_size(block.samples, len(modelled)) < len(modelled)
        if exact_may_be_smaller:
            exact = _without_model(self._blanked(block, states))
            return min(exact, modelled, key=len)
        return modelled

    def squared_error(self, block: Block) -> SquaredError:
        """Code and decode a block at the file's step, and return the error of its lossy bands."""
        lossy = self._prepare(block, self._states(block))
        return self._squared_error(lossy, step_size(self.header.step_index))

    def _states(self, block: Block) -> np.ndarray:
        """Return uint8 (lossy band, height, width): `CODED`, `BLANK` or `VERBATIM`."""
        coding = self.lossy_bands.coding
        hidden = self.lossy_bands.hidden(block.samples, block.mask)
        states = np.full((len(coding.lossy), *hidden.shape), CODED, np.uint8)
        for lossy_index, band in enumerate(coding.lossy):
            samples = block.samples[band]
            blank = self.lossy_bands.blank_value(lossy_index)
            band_states = states[lossy_index]
            band_states[~is_ordinary(samples)] = VERBATIM
            if band in self.fills:
                band_states[samples == self.fills[band]] = VERBATIM
            if blank is not None and blank != 0:
                # Whether GDAL masks the floats near such a value depends on their last bits.
                band_states[_may_mean_no_data(samples, blank)] = VERBATIM
            band_states[is_nodata(samples, blank)] = BLANK
            band_states[hidden] = BLANK
        return states

    def _are_whole(self, block: Block, states: np.ndarray) -> bool:
        """Return whether all coded samples are whole numbers, even if their type is a float."""
        if block.samples.dtype.kind != "f":
            return True
        for band, band_states in zip(self.lossy_bands.coding.lossy, states, strict=True):
            coded_samples = block.samples[band][band_states == CODED]
            if not (coded_samples % 1 == 0).all():
                return False
        return True

    def _prepare(self, block: Block, states: np.ndarray) -> _Lossy:
        """Centre the lossy bands and find their axes. Outliers are marked in `states`, in place."""
        coding = self.lossy_bands.coding
        samples = block.samples[coding.lossy]
        step = step_size(self.header.step_index)
        # A component can be √(number of bands) times as large as the largest of its bands.
        component_reaches = MAX_STEPS * step * coding.unit / self.lossy_bands.gains
        reaches = component_reaches / math.sqrt(len(samples))
        for lossy_index, reach in enumerate(reaches):
            _mark_outliers(samples[lossy_index], states[lossy_index], reach)
        centred = centre(samples, states == CODED, self.lossy_bands.gains, coding.unit)
        return _Lossy(samples, states, centred.planes, Projection.principal(centred))

    def _blanked(self, block: Block, states: np.ndarray) -> Block:
        """Return a copy of a block with its blank samples set to the blank value, or else to 0.

        That is what they decode to in a section that the model codes.
        """
        samples = block.samples.copy()
        for lossy_index, band in enumerate(self.lossy_bands.coding.lossy):
            is_blank = states[lossy_index] == BLANK
            samples[band][is_blank] = self.lossy_bands.blank_value(lossy_index) or 0
        return Block(block.box, samples, block.mask)

    def _rounded(self, block: Block, states: np.ndarray, are_whole: bool) -> Block:
        """Return a copy of a block with its samples rounded as far as their bounds allow."""
        result = self._blanked(block, states)
        for lossy_index, band in enumerate(self.lossy_bands.coding.lossy):
            is_coded = states[lossy_index] == CODED
            if is_coded.any():
                samples = result.samples[band]
                samples[is_coded] = self._rounded_values(lossy_index, samples[is_coded], are_whole)
        return result

    def _rounded_values(self, lossy_index: int, values: np.ndarray, are_whole: bool) -> np.ndarray:
        """Round a band's values, except those that would break the bound or become no-data."""
        share = self.lossy_bands.coding.max_relative_error
        with np.errstate(all="ignore"):
            if share is None:
                quantum = self.lossy_bands.quantum(lossy_index, are_whole)
                proposed = round_to_step(values, quantum, are_whole)
                bound: float | np.ndarray = self.lossy_bands.bound(lossy_index)
            else:
                proposed = round_relatively(values, share)
                bound = share * RELATIVE_MARGIN * np.abs(values.astype(float))
            rounded = proposed.astype(values.dtype)
        is_allowed = _is_within(rounded, values, bound)
        is_allowed &= ~_may_mean_no_data(rounded, self.lossy_bands.blank_value(lossy_index))
        rounded = np.where(is_allowed, rounded, values)
        return values if merges_nothing(values, rounded) else rounded

    def _encode_bounded(self, block: Block, states: np.ndarray) -> bytes:
        """Code the rounded samples exactly, unless the model does better on a piece of them."""
        are_whole = self._are_whole(block, states)
        rounded = self._rounded(block, states, are_whole)
        if np.array_equal(rounded.samples, block.samples, equal_nan=True):
            return _without_model(rounded)

        lossy = self._prepare(block, states)
        box = _typical_piece(lossy)
        step, model_size = self._step_for_bound(lossy.part(box), lossy.least_step, are_whole)
        rounded_piece = rounded.samples[self.lossy_bands.coding.lossy, *box.slices]
        exact_size = len(lossless.pack(rounded_piece))
        if model_size >= _MODEL_LEAD * exact_size:
            return _without_model(rounded)

        parts, states = self._with_residuals(lossy, step, are_whole, self.plane_encoder)
        modelled = self._complete(parts, block, lossy, states)
        # The trial counted only the streams and the residuals. If the other parts, such as verbatim
        # samples, are large enough to cancel the model's lead, compare the two whole sections.
        coded_share = (len(parts.streams) + len(parts.residuals)) / len(modelled)
        if model_size >= _MODEL_LEAD * exact_size * coded_share:
            return min(_without_model(rounded), modelled, key=len)
        return modelled

    def _encode_lossy(self, block: Block, states: np.ndarray) -> bytes:
        lossy = self._prepare(block, states)
        step = step_size(self.header.step_index)
        if self.lossy_bands.coding.rmse is not None:
            step = self._step_for_rmse(lossy, step, self.lossy_bands.coding.rmse)
        projection, streams = self._encode_components(lossy, step, self.plane_encoder)
        parts = Parts(projection=projection.to_bytes(), streams=streams)
        return self._complete(parts, block, lossy, states)

    def _complete(self, parts: Parts, block: Block, lossy: _Lossy, states: np.ndarray) -> bytes:
        """Add what the model does not code to its parts, and return the section."""
        coding = self.lossy_bands.coding
        mask_and_states = np.concatenate([_mask_planes(block), states])
        is_stored = states >= VERBATIM  # which includes CORRECTED
        stored_row = lossy.samples[is_stored][None, None]  # one band of one row
        complete = parts._replace(
            states=lossless.pack_planes(mask_and_states),
            exact=lossless.pack(block.samples[list(coding.exact)]),
            verbatim=lossless.pack(stored_row),
        )
        return complete.to_bytes()

    @property
    def _unrefined(self) -> PlaneEncoder:
        """A faster encoder for trials, which skips the rounds of refinement."""
        return replace(self.plane_encoder, rounds=0)

    def _encode_components(
        self,
        lossy: _Lossy,
        step: float,
        encoder: PlaneEncoder,
        on_triple: Callable[[Code, Steps], object] | None = None,
    ) -> tuple[Projection, bytes]:
        """Return the projection and the joined streams. Each code is passed to `on_triple`."""
        projection = lossy.projection.at_step(step, lossy.planes)
        valid = (lossy.states == CODED).any(0)
        steps = Steps.flat(projection.step_index, *lossy.size)
        streams = []
        for triple_index in range(projection.triples):
            components = projection.triple(triple_index, lossy.planes)
            if self.header.perceptual and triple_index == 0:
                # The strongest component stands in for the luma, and sets the steps of all triples.
                luma = components[0] * projection.step
                offsets = perceptual.offsets_for(luma, projection.step_index)
                steps = Steps(projection.step_index, offsets, self.header.perceptual.tilts)
            stream, code = encoder.encode(components, valid, steps)
            streams.append(stream)
            if on_triple:
                on_triple(code, steps)
        return projection, packing.join(streams)

    def _squared_error(self, lossy: _Lossy, step: float) -> SquaredError:
        triples = []

        def decode(code: Code, steps: Steps) -> None:
            model = self.plane_encoder.model
            triples.append(model.synthesise(code, steps, self.plane_encoder.workers))

        projection, _ = self._encode_components(lossy, step, self._unrefined, decode)
        width, height = lossy.size
        components = np.concatenate(triples)[:, :height, :width]
        total = 0.0
        for lossy_index, in_steps in enumerate(projection.to_bands(components)):
            coded = lossy.states[lossy_index] == CODED
            decoded = self.lossy_bands.to_samples(projection, lossy_index, in_steps[coded])
            errors = decoded.astype(float) - lossy.samples[lossy_index][coded]
            total += float(np.square(errors).sum())
        return SquaredError(total, int((lossy.states != BLANK).sum()))

    def _step_for_rmse(self, lossy: _Lossy, step: float, wanted: float) -> float:
        """Search by the secant method, on the logarithms of the step and of the error."""
        least = lossy.least_step
        most = 8 * step  # a nearly empty section stays below the error at any step
        log_steps: list[float] = []
        misses: list[float] = []  # the logarithm of each error over the wanted one
        for _ in range(_RMSE_TRIES):
            error = self._squared_error(lossy, step)
            rmse = math.sqrt(error.total / max(error.samples, 1))
            log_steps.append(math.log(step))
            misses.append(math.log(max(rmse / wanted, 0.01)))

            slope = _USUAL_SLOPE
            if len(misses) > 1:
                slope = (misses[-1] - misses[-2]) / (log_steps[-1] - log_steps[-2])
                slope = min(max(slope, _MIN_SLOPE), _MAX_SLOPE)
            move = np.clip(-misses[-1] / slope, -_MAX_LOG_MOVE, _MAX_LOG_MOVE)
            step = min(max(step * math.exp(move), least), most)
            is_near_enough = abs(misses[-1]) < RMSE_TOLERANCE
            if is_near_enough or math.log(step) == log_steps[-1]:  # or it is stuck at a limit
                break
        best_try = int(np.argmin(np.abs(misses)))
        return math.exp(log_steps[best_try])

    def _with_residuals(
        self, lossy: _Lossy, step: float, are_whole: bool, encoder: PlaneEncoder
    ) -> tuple[Parts, np.ndarray]:
        """Return the coded parts, and the states with the samples that need correcting."""
        components: list[np.ndarray] = []

        def decode(code: Code, steps: Steps) -> None:
            model = encoder.model
            components.extend(exact_components(model, code, steps, lossy.size, encoder.workers))

        projection, streams = self._encode_components(lossy, step, encoder, decode)
        writer = ResidualWriter()
        states = lossy.states.copy()
        coded = states == CODED
        residual_bands = self.lossy_bands.residual_bands(projection, components, coded, are_whole)
        for lossy_index, residual_band in enumerate(residual_bands):
            original = lossy.samples[lossy_index]
            decoded = writer.add(residual_band, original)
            is_within = _is_within(decoded, original, self.lossy_bands.bound(lossy_index))
            states[lossy_index][residual_band.coded & ~is_within] = CORRECTED
        residuals = bytes([are_whole]) + writer.finish()
        return Parts(projection=projection.to_bytes(), streams=streams, residuals=residuals), states

    def _step_for_bound(self, piece: _Lossy, least: float, are_whole: bool) -> tuple[float, int]:
        """Find the best split between the model and the residuals, which depends on the noise.

        Returns:
            The step, which is at least `least`, and the bytes that the piece takes with it.
        """
        step = step_size(self.header.step_index)

        def step_after(moves: int) -> float:
            return max(step * _STEP_FACTOR**moves, least)

        @cache
        def size_after(moves: int) -> int:
            parts, _ = self._with_residuals(piece, step_after(moves), are_whole, self._unrefined)
            return len(parts.streams) + len(parts.residuals)

        # Move towards coarser or finer steps for as long as the piece gets smaller.
        direction = 1 if size_after(1) < size_after(0) else -1
        moves = 0
        while abs(moves) < _MAX_MOVES and size_after(moves + direction) < size_after(moves):
            moves += direction
        return step_after(moves), size_after(moves)


def _mask_planes(block: Block) -> np.ndarray:
    """Return uint8 (1, height, width) that is 1 where there are no data, or no plane at all."""
    if block.mask is None:
        return np.zeros((0, *block.samples.shape[1:]), np.uint8)
    return (~block.mask[None]).astype(np.uint8)


def _without_model(block: Block) -> bytes:
    states = lossless.pack_planes(_mask_planes(block))
    return Parts(states=states, exact=lossless.pack(block.samples)).to_bytes()


def _may_mean_no_data(samples: np.ndarray, blank: float | None) -> np.ndarray:
    """Return which samples a reader could take for the blank value."""
    if blank is not None and samples.dtype.kind == "f" and math.isfinite(blank):
        with np.errstate(all="ignore"):
            return np.abs(samples.astype(float) - blank) < nodata_margin(blank)
    return is_nodata(samples, blank)


def _mark_outliers(samples: np.ndarray, states: np.ndarray, reach: float) -> None:
    """Mark the samples of a band that lie further than `reach` from its median as `VERBATIM`."""
    are_all_coded = not states.any()  # since CODED is 0
    values = samples.ravel() if are_all_coded else samples[states == CODED]
    if not len(values) or float(values.max()) - float(values.min()) <= reach:
        return
    median = float(np.median(subsample(values).astype(float)))
    with np.errstate(invalid="ignore"):
        is_far = np.abs(samples.astype(float) - median) > reach
    states[(states == CODED) & is_far] = VERBATIM


def _is_within(decoded: np.ndarray, original: np.ndarray, bound: float | np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        within = np.abs(decoded.astype(float) - original) <= bound
        if original.dtype.kind == "f":
            within &= np.abs(decoded - original) <= bound  # as a user would compute it
    return within


def _typical_piece(lossy: _Lossy) -> Box:
    """Return a square that is full of data, and has the median amount of detail among such."""

    def detail(tile: Box) -> float:
        differences = np.diff(lossy.planes[:, *tile.slices])
        return float(np.abs(differences).sum())

    longer_side = max(lossy.size)
    side = min(max(longer_side // 3, _MIN_TRIAL_SIDE), TRIAL_SIDE)
    tiles = list(Box(0, 0, *lossy.size).tiles(side))
    counts = [np.count_nonzero(lossy.states[0][tile.slices] == CODED) for tile in tiles]
    enough = 0.9 * max(counts)
    full = [tile for tile, count in zip(tiles, counts, strict=True) if count >= enough]
    full.sort(key=detail)
    return full[len(full) // 2]
