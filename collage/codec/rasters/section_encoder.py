"""From a block of a raster to the bytes of a section."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from collage.arrays.extent import Box
from collage.codec import perceptual
from collage.codec.format import lossless, packing
from collage.codec.format.header import Header
from collage.codec.model.steps import Steps, step_size
from collage.codec.planes import PlaneEncoder
from collage.codec.rasters.components import Projection, centre, is_ordinary, subsample
from collage.codec.rasters.residuals import ResidualWriter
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

MAX_STEPS = 2**14  # from a band's middle; samples further off would overflow the base
TRIAL_SIDE = 160  # of the piece on which steps are tried under a bound
RMSE_TOLERANCE = 0.02

_RMSE_TRIES = 6
_USUAL_SLOPE = 0.7  # of the logarithm of the error over that of the step
_STEP_FACTOR = 1.5  # between the steps that are tried under a bound
_MAX_MOVES = 12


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
        bands: Its lossy bands.
        planes: Codes three components.
        fills: By band, a value that marks missing data although no tag says so.
    """

    header: Header
    bands: LossyBands
    planes: PlaneEncoder
    fills: Mapping[int, float]

    def encode(self, block: Block) -> bytes:
        """Return the bytes of the section that holds this block of all bands."""
        coding = self.bands.coding
        states = self._states(block)
        are_whole = self._are_whole(block, states)
        if not coding.lossy or (coding.max_error == 0 and not are_whole):
            return _without_model(block)
        modelled = self._with_model(block, states, are_whole)
        # On graphics and class maps a dictionary does better, and it breaks no bound.
        if coding.max_error is not None and _may_pack_below(block.samples, len(modelled)):
            return min(_without_model(block), modelled, key=len)
        return modelled

    def squared_error(self, block: Block) -> SquaredError:
        """Code and decode a block at the file's step, and return the error of its lossy bands."""
        lossy = self._prepare(block, self._states(block))
        return self._squared_error(lossy, step_size(self.header.step_index))

    def _states(self, block: Block) -> np.ndarray:
        coding = self.bands.coding
        hidden = self.bands.hidden(block.samples, block.mask)
        states = np.full((len(coding.lossy), *hidden.shape), CODED, np.uint8)
        for band, number in enumerate(coding.lossy):
            samples = block.samples[number]
            blank = self.bands.blank_value(band)
            own = states[band]
            own[~is_ordinary(samples)] = VERBATIM
            if number in self.fills:
                own[samples == self.fills[number]] = VERBATIM
            if blank and samples.dtype.kind == "f" and math.isfinite(blank):
                # Whether GDAL masks these depends on their last bits.
                with np.errstate(all="ignore"):
                    own[np.abs(samples - blank) < nodata_margin(blank)] = VERBATIM
            own[is_nodata(samples, blank)] = BLANK
            if coding.max_error == 0:
                # Lossless means all of it, so only what comes back as it was may be left out.
                own[hidden & (samples == (blank or 0))] = BLANK
                if samples.dtype.kind == "f":
                    own[(own == BLANK) & _differs_in_bits(samples, blank or 0)] = VERBATIM
            else:
                own[hidden] = BLANK
        return states

    def _are_whole(self, block: Block, states: np.ndarray) -> bool:
        if block.samples.dtype.kind != "f":
            return True
        pairs = zip(self.bands.coding.lossy, states, strict=True)
        return all((block.samples[number][own == CODED] % 1 == 0).all() for number, own in pairs)

    def _prepare(self, block: Block, states: np.ndarray) -> _Lossy:
        coding = self.bands.coding
        samples = block.samples[coding.lossy]
        step = step_size(self.header.step_index)
        reaches = MAX_STEPS * step * coding.unit / self.bands.gains / math.sqrt(len(samples))
        for band, reach in enumerate(reaches):
            _mark_outliers(samples[band], states[band], reach)
        centred = centre(samples, states == CODED, self.bands.gains, coding.unit)
        return _Lossy(samples, states, centred.planes, Projection.principal(centred))

    def _with_model(self, block: Block, states: np.ndarray, are_whole: bool) -> bytes:
        coding = self.bands.coding
        lossy = self._prepare(block, states)
        step = step_size(self.header.step_index)
        if coding.max_error is not None:
            step = self._step_for_bound(lossy, step, are_whole)
            parts, states = self._with_residuals(lossy, step, are_whole, self.planes)
        else:
            if coding.rmse is not None:
                step = self._step_for_rmse(lossy, step, coding.rmse)
            projection, streams = self._encode_components(lossy, step, self.planes)
            parts = Parts(projection=projection.to_bytes(), streams=streams)
        return parts._replace(
            states=lossless.pack_planes(np.concatenate([_mask_planes(block), states])),
            exact=lossless.pack(block.samples[list(coding.exact)]),
            verbatim=lossless.pack(lossy.samples[states >= VERBATIM][None, None]),
        ).to_bytes()

    @property
    def _unrefined(self) -> PlaneEncoder:
        return replace(self.planes, rounds=0)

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
        for number in range(projection.triples):
            components = projection.triple(number, lossy.planes)
            if self.header.perceptual and number == 0:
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
            triples.append(self.planes.model.synthesise(code, steps, self.planes.workers))

        projection, _ = self._encode_components(lossy, step, self._unrefined, decode)
        width, height = lossy.size
        components = np.concatenate(triples)[:, :height, :width]
        total = 0.0
        for band, steps in enumerate(projection.to_bands(components)):
            coded = lossy.states[band] == CODED
            decoded = self.bands.to_samples(projection, band, steps[coded])
            total += float(np.square(decoded.astype(float) - lossy.samples[band][coded]).sum())
        return SquaredError(total, int((lossy.states != BLANK).sum()))

    def _step_for_rmse(self, lossy: _Lossy, step: float, wanted: float) -> float:
        """Search by the secant method, on the logarithms of the step and of the error."""
        least = lossy.least_step
        most = 8 * step  # a nearly empty section would reach the error at no step
        log_steps: list[float] = []
        misses: list[float] = []
        for _ in range(_RMSE_TRIES):
            error = self._squared_error(lossy, step)
            rmse = math.sqrt(error.total / max(error.samples, 1))
            log_steps.append(math.log(step))
            misses.append(math.log(max(rmse / wanted, 0.01)))

            slope = _USUAL_SLOPE
            if len(misses) > 1:
                slope = (misses[-1] - misses[-2]) / (log_steps[-1] - log_steps[-2])
                slope = min(max(slope, 0.25), 3)
            move = np.clip(-misses[-1] / slope, -0.7, 0.7)
            step = min(max(step * math.exp(move), least), most)
            if abs(misses[-1]) < RMSE_TOLERANCE or math.log(step) == log_steps[-1]:
                break
        return math.exp(log_steps[int(np.argmin(np.abs(misses)))])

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
        bound = self.bands.coding.max_error or 0
        bands = self.bands.residual_bands(projection, components, states == CODED, are_whole)
        for index, band in enumerate(bands):
            original = lossy.samples[index]
            decoded = writer.add(band, original)
            states[index][band.coded & ~_is_within(decoded, original, bound)] = CORRECTED
        residuals = bytes([are_whole]) + writer.finish()
        return Parts(projection=projection.to_bytes(), streams=streams, residuals=residuals), states

    def _step_for_bound(self, lossy: _Lossy, step: float, are_whole: bool) -> float:
        """Find the best split between the model and the residuals, which depends on the noise."""
        piece = lossy.part(_typical_piece(lossy))
        least = lossy.least_step

        def step_after(moves: int) -> float:
            return max(step * _STEP_FACTOR**moves, least)

        @cache
        def size_after(moves: int) -> int:
            parts, _ = self._with_residuals(piece, step_after(moves), are_whole, self._unrefined)
            return len(parts.streams) + len(parts.residuals)

        direction = 1 if size_after(1) < size_after(0) else -1
        moves = 0
        while abs(moves) < _MAX_MOVES and size_after(moves + direction) < size_after(moves):
            moves += direction
        return step_after(moves)


def _mask_planes(block: Block) -> np.ndarray:
    """Return uint8 (1, height, width) that is 1 where there are no data, or no plane at all."""
    if block.mask is None:
        return np.zeros((0, *block.samples.shape[1:]), np.uint8)
    return (~block.mask[None]).astype(np.uint8)


def _without_model(block: Block) -> bytes:
    states = lossless.pack_planes(_mask_planes(block))
    return Parts(states=states, exact=lossless.pack(block.samples)).to_bytes()


def _may_pack_below(samples: np.ndarray, size: int) -> bool:
    """The quick trial is up to twice too large on graphics, and nearly right on noisy samples."""
    estimate = lossless.trial(samples).size
    looks_like_graphics = estimate < samples.nbytes / 4
    return estimate < size * (2 if looks_like_graphics else 1.15)


def _differs_in_bits(samples: np.ndarray, value: float) -> np.ndarray:
    """Tell -0 from 0, and one NaN from another."""
    words = f"u{samples.itemsize}"
    return samples.view(words) != np.array(value, samples.dtype).view(words)


def _mark_outliers(samples: np.ndarray, states: np.ndarray, reach: float) -> None:
    """Mark the samples of a band that lie further than `reach` from its median as `VERBATIM`."""
    values = samples[states == CODED] if states.any() else samples.ravel()
    if not len(values) or float(values.max()) - float(values.min()) <= reach:
        return
    median = float(np.median(subsample(values).astype(float)))
    with np.errstate(invalid="ignore"):
        states[(states == CODED) & (np.abs(samples.astype(float) - median) > reach)] = VERBATIM


def _is_within(decoded: np.ndarray, original: np.ndarray, bound: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        within = np.abs(decoded.astype(float) - original) <= bound
        if original.dtype.kind == "f":
            within &= np.abs(decoded - original) <= bound  # as a user would compute it
            if bound == 0:
                within &= np.signbit(decoded) == np.signbit(original)
    return within


def _typical_piece(lossy: _Lossy) -> Box:
    """Return a square that is full of data, and has the median amount of detail among such."""
    side = min(max(max(lossy.size) // 3, 64), TRIAL_SIDE)
    tiles = list(Box(0, 0, *lossy.size).tiles(side))
    counts = [np.count_nonzero(lossy.states[0][tile.slices] == CODED) for tile in tiles]
    enough = 0.9 * max(counts)
    full = [tile for tile, count in zip(tiles, counts, strict=True) if count >= enough]
    full.sort(key=lambda tile: float(np.abs(np.diff(lossy.planes[:, *tile.slices])).sum()))
    return full[len(full) // 2]
